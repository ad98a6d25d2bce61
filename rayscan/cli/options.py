"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from rayscan.common.arguments import given
from rayscan.common.errors import InputError
from rayscan.common.names import fold, resolve
from rayscan.models.sectors import DarkSector, dark_photon

SPIN_HELP = "The dark matter: real-scalar, complex-scalar, vector, majorana or dirac."
RATIO_HELP = "m_A' / m_chi, or inf for no dark photon.  [default: 3]"

Store = Annotated[Path, Argument(help="The scan's zarr store.", show_default=False)]
Format = Annotated[str, Option("--format", help="text, json, csv, markdown or latex.")]
Data = Annotated[
    list[str] | None,
    Option("--data", help="Data sets joined by +, such as planck+bbn. May be repeated."),
]
DataConfig = Annotated[
    Path | None, Option("--config", help="A scan file that defines data sets of your own.")
]
Depth = Annotated[int | None, Option(help="Levels of refinement, from 0 to 12.  [a new scan: 4]")]
Curves = Annotated[
    Path | None, Option(help="A folder of experimental curves: see `rayscan curves`.")
]

Workers = Annotated[
    int | None, Option(help="Ray actors; 0 works in this process.  [default: one for each CPU]")
]
Address = Annotated[
    str | None, Option(help="HOST:PORT of a Ray cluster to join.  [default: RAY_ADDRESS, or none]")
]
Timeout = Annotated[float | None, Option(help="Seconds to wait without a worker.  [default: 300]")]

Spin = Annotated[str | None, Option(help=f"{SPIN_HELP} Or none, for no dark matter.")]
MassRatio = Annotated[float | None, Option(help=RATIO_HELP)]
ModelConfig = Annotated[
    Path | None, Option("--config", help="A scan file that gives the model and the physics.")
]
Model = Annotated[str | None, Option(help="The name of the model, if there are several.")]
MChi = Annotated[float | None, Option(help="The dark matter mass [MeV], from 0.01 to 10000.")]
DeltaNNu = Annotated[float, Option(help="Dark radiation in neutrino flavours, from 0 to 20.")]
OmegaBH2 = Annotated[float, Option(help="The baryon density, from 0.005 to 0.05.")]
Rates = Annotated[
    str | None, Option(help="The nuclear rates: see `rayscan list`.  [default: primat]")
]
TauN = Annotated[float | None, Option(help="The neutron lifetime [s].  [default: 879.4]")]
SigmaTauN = Annotated[float | None, Option(help="Its error [s].  [default: 0.6]")]


def check_one_source(spin: object, mass_ratio: object, config: Path | None) -> None:
    """Refuse a model that is given in both ways, or in neither."""
    if config is None and not spin:
        raise InputError("Give the model with --spin, such as --spin dirac, or with --config FILE.")
    if config is not None and (spin or mass_ratio is not None):
        raise InputError("--config gives the models, so leave out --spin and --mass-ratio.")


def model_and_physics(
    spin: str | None,
    mass_ratio: float | None,
    config: Path | None,
    name: str | None,
    **physics: Any,
) -> tuple[DarkSector, dict[str, Any]]:
    """The model that the options describe, and the arguments of `predict` that set its physics."""
    check_one_source(spin, mass_ratio, config)
    if config is None:
        if name is not None:
            raise InputError("--model picks a model of a scan file. Add --config, or leave it out.")
        assert spin is not None
        if fold(spin) == "none":
            return DarkSector(), given(**physics)
        return dark_photon(spin, **given(mass_ratio=mass_ratio)), given(**physics)

    from rayscan.scans.files import read_settings

    settings = read_settings(config)
    models = settings.models
    if name is None and len(models) != 1:
        choice = f"Choose with --model: {', '.join(models)}." if models else "Add a [[model]]."
        raise InputError(f"{config} has {len(models)} models. {choice}")
    in_file = {key: value for key, value in settings.physics if key in physics}
    return models[resolve(name or next(iter(models)), models, "model")], in_file | given(**physics)


def show(report: Any, format: str) -> None:
    """Print a report to stdout."""
    from rayscan.reports.formats import render

    print(render(report, format), end="")

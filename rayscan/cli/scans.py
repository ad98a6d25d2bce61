"""Commands that run scans."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import rayscan
from rayscan.cli import options as o
from rayscan.cli.results import print_limits
from rayscan.common.arguments import given
from rayscan.models.sectors import dark_photon

commands = Typer()


@commands.command()
def reproduce(
    directory: Annotated[Path, Argument(help="The folder for the store, tables and figures.")],
    depth: o.Depth = None,
    curves: o.Curves = None,
    workers: o.Workers = None,
    address: o.Address = None,
    timeout: o.Timeout = None,
) -> None:
    """Compute the paper's Table I and figures. Run again, it resumes."""
    options = given(depth=depth, curves=curves, workers=workers, address=address, timeout=timeout)
    result = rayscan.reproduce(directory, **options)
    print(result.rayscan.table(["planck+bbn", "simons+bbn"], format="text"), end="")


@commands.command()
def scan(
    store: Annotated[Path, Argument(help="The zarr store to create.")],
    spin: Annotated[list[str] | None, Option(help=f"{o.SPIN_HELP} May be repeated.")] = None,
    mass_ratio: Annotated[
        list[float] | None, Option(help=f"May be repeated. {o.RATIO_HELP}")
    ] = None,
    config: Annotated[Path | None, Option(help="A scan file: see `rayscan init`.")] = None,
    data: o.Data = None,
    depth: o.Depth = None,
    rates: o.Rates = None,
    tau_n: o.TauN = None,
    sigma_tau_n: o.SigmaTauN = None,
    workers: o.Workers = None,
    address: o.Address = None,
    timeout: o.Timeout = None,
) -> None:
    """Scan models into a new store, and print their limits.

    Options take the place of what a scan file says. By default the contours of planck+bbn and
    simons+bbn are resolved, for m_chi from 0.1 to 100 MeV and delta_n_nu from 0 to 8.
    """
    o.check_one_source(spin, mass_ratio, config)
    ratios = [[ratio] for ratio in mass_ratio or []] or [[]]
    models = [dark_photon(name, *ratio) for name in spin or [] for ratio in ratios]
    settings = given(data=data, depth=depth, rates=rates, tau_n=tau_n, sigma_tau_n=sigma_tau_n)
    resources = given(workers=workers, address=address, timeout=timeout)
    print_limits(rayscan.scan(store, config or models, **settings, **resources))


@commands.command()
def resume(
    store: o.Store,
    depth: o.Depth = None,
    data: o.Data = None,
    config: o.DataConfig = None,
    workers: o.Workers = None,
    address: o.Address = None,
    timeout: o.Timeout = None,
) -> None:
    """Finish a scan, or refine it further.

    A greater --depth adds levels, and --data adds targets. No stored point is computed again.
    """
    settings = given(depth=depth, data=data, config=config)
    resources = given(workers=workers, address=address, timeout=timeout)
    print_limits(rayscan.resume(store, **settings, **resources))


@commands.command()
def init(file: Annotated[Path, Argument(help="The file to write.")] = Path("scan.toml")) -> None:
    """Write a commented scan file to start from."""
    from rayscan.scans.files import write_template

    write_template(file)
    print(
        f"Wrote {file}. Edit it, then run: rayscan scan scan.zarr --config {shlex.quote(str(file))}"
    )

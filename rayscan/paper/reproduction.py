"""All of arXiv:2109.03246, from one call."""

import shlex
from collections.abc import Iterable
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import xarray as xr

from rayscan.analysis import summaries
from rayscan.analysis.study import Study
from rayscan.analysis.table_one import PAPER_SPINS, PUBLISHED, with_published
from rayscan.common.console import activity
from rayscan.common.errors import InputError
from rayscan.common.names import resolve
from rayscan.common.paths import PathLike, user_path
from rayscan.common.textfiles import IMAGE_FORMATS, write_text
from rayscan.models.sectors import DarkSector, dark_photon
from rayscan.reports.formats import render
from rayscan.reports.limits import table_report
from rayscan.reports.predictions import budget_report
from rayscan.scans.box import PAPERS_PLANE
from rayscan.scans.launch import resume, scan
from rayscan.scans.model_tables import model_table
from rayscan.scans.record import Record, store_errors
from rayscan.scans.resources import DEFAULT_TIMEOUT
from rayscan.scans.settings import Settings
from rayscan_stores import read_attributes

FEATURED = dark_photon("complex-scalar", 3)  # the model of Fig. 1
_LINES = ["planck-n-eff", "simons-n-eff"]
_TABLE_ENDINGS = {"markdown": "md", "csv": "csv", "latex": "tex"}


def paper_settings(depth: int | None = None) -> Settings:
    """The 15 models of Table I, in the paper's box. Fig. 1 also has the contours of N_eff alone."""
    models = [dark_photon(spin, ratio) for spin in PAPER_SPINS for ratio in PUBLISHED["planck+bbn"]]
    tables = [model_table(x) | {"targets": _LINES if x == FEATURED else []} for x in models]
    # `refine` brings a tolerance, and the fewer seed cells that suit one.
    plane = {"refine": PAPERS_PLANE} if depth is None else {"depth": depth}
    return Settings.parse({"model": tables, "axes": Settings().axes, **plane})


def reproduce(
    directory: PathLike,
    *,
    depth: int | None = None,
    tolerance: float | None = None,
    curves: PathLike | None = None,
    formats: Iterable[str] = ("pdf", "png"),
    workers: int | None = None,
    address: str | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    progress: bool = True,
) -> xr.Dataset:
    """Scan the paper's models into `directory`/scan.zarr, and write its tables and figures there.

    Called again, it resumes. `curves` is a folder of experimental curves for Fig. 3, and `formats`
    are those of the figures. The other arguments are those of `scan`. Returns the opened scan.
    """
    folder, settings = user_path(directory), paper_settings(depth)
    store = folder / "scan.zarr"
    formats = [resolve(name, IMAGE_FORMATS, "figure format") for name in formats]
    if curves is not None and not user_path(curves).is_dir():
        raise InputError(f"{curves} is not a folder. Give the folder that holds the curves.")
    if store.exists():
        _check_is_the_papers(store, settings)
        launch = partial(resume, store)
    else:
        launch = partial(scan, store, settings.model_dump())
    try:
        resources = {"workers": workers, "address": address, "timeout": timeout}
        result = launch(depth=depth, tolerance=tolerance, progress=progress, **resources)
    except KeyboardInterrupt as interrupt:
        again = shlex.join(["rayscan", "reproduce", str(folder)])
        raise KeyboardInterrupt(f"{interrupt}\nFor the tables and figures:\n    {again}") from None
    with activity(f"Writing tables and figures to {folder}") if progress else nullcontext():
        _write_results(result, folder, curves, formats)
    return result


def _check_is_the_papers(store: Path, settings: Settings) -> None:
    with store_errors():
        stored = Record.read(read_attributes(store)).settings
    keys = "models", "axes", "levels", "physics"
    differing = [key for key in keys if getattr(stored, key) != getattr(settings, key)]
    differing += ["refine"] * (stored.box.plane != PAPERS_PLANE)
    if differing or stored.targets[: len(settings.targets)] != settings.targets:
        raise InputError(
            f"{store} holds a scan with other settings than the paper's "
            f"({', '.join(differing) or 'targets'}). Choose another folder."
        )


def _write_results(
    result: xr.Dataset, folder: Path, curves: PathLike | None, formats: list[str]
) -> None:
    from rayscan import plots
    from rayscan.predictions.budget import error_budget
    from rayscan.predictions.history import history

    study = Study(result)
    limits = with_published(summaries.limits(study, list(PUBLISHED)), study.settings)
    budget = error_budget(DarkSector())
    tables = {
        "table-1": table_report(limits, study.box),
        "error-budget": budget_report(budget),
    }
    for name, report in tables.items():
        for format, ending in _TABLE_ENDINGS.items():
            write_text(folder / f"{name}.{ending}", render(report, format))

    featured = result.sel(model=FEATURED.name)
    at_limit = limits.sel(model=FEATURED.name, data="planck+bbn")
    point = (round(at_limit[name].item(), 2) for name in ("m_chi_min", "delta_n_nu_at_limit"))
    figures = {
        "figure-1": plots.regions(featured, data=list(PUBLISHED), lines=_LINES),
        "figure-2": plots.abundances(),
        "figure-3": plots.cross_sections(result, curves=curves),
        "error-budget": plots.error_budget(budget),
        "history": plots.history(history(FEATURED, *point)),
        "points": plots.points(featured),
    }
    for name, figure in figures.items():
        for format in formats:
            plots.save(figure, folder / f"{name}.{format}")
            figure.set_layout_engine("none")  # the layout stands, and finding it is slow

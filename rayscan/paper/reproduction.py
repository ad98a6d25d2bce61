"""All of arXiv:2109.03246, from one call."""

import shlex
from collections.abc import Iterable
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import xarray as xr

from rayscan.analysis.table_one import PAPER_SPINS, PUBLISHED
from rayscan.common.console import activity
from rayscan.common.errors import InputError
from rayscan.common.forks import meanwhile
from rayscan.common.names import resolve
from rayscan.common.paths import PathLike, user_path
from rayscan.common.textfiles import IMAGE_FORMATS
from rayscan.models.sectors import dark_photon
from rayscan.paper.results import FEATURED, LINES, figure_tasks, write_tables
from rayscan.scans.box import PAPERS_PLANE
from rayscan.scans.launch import resume, scan
from rayscan.scans.model_tables import model_table
from rayscan.scans.record import Record, store_errors
from rayscan.scans.resources import DEFAULT_TIMEOUT, Resources
from rayscan.scans.settings import Settings
from rayscan_engine.pools import default_workers
from rayscan_stores import read_attributes


def paper_settings(depth: int | None = None) -> Settings:
    """The 15 models of Table I, in the paper's box. Fig. 1 also has the contours of N_eff alone."""
    models = [dark_photon(spin, ratio) for spin in PAPER_SPINS for ratio in PUBLISHED["planck+bbn"]]
    tables = [model_table(x) | {"targets": LINES if x == FEATURED else []} for x in models]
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
    resources = Resources(workers, address, timeout, progress)
    try:
        result = launch(depth=depth, tolerance=tolerance, **vars(resources))
    except KeyboardInterrupt as interrupt:
        again = shlex.join(["rayscan", "reproduce", str(folder)])
        raise KeyboardInterrupt(f"{interrupt}\nFor the tables and figures:\n    {again}") from None

    cores = default_workers() if workers is None or address else workers
    with (
        meanwhile(figure_tasks(result, folder, curves, formats), cores) as drawn,
        activity(f"Writing tables and figures to {folder}") if progress else nullcontext(),
    ):
        write_tables(result, folder)
        drawn()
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

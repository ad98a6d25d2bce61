"""The paper's tables and figures, from its scan."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from rayscan.analysis.table_one import PUBLISHED
from rayscan.common.errors import RayscanWarning
from rayscan.common.forks import Task
from rayscan.common.paths import PathLike
from rayscan.common.textfiles import write_text
from rayscan.models.sectors import DarkSector, dark_photon
from rayscan.reports.formats import render
from rayscan.reports.predictions import budget_report

FEATURED = dark_photon("complex-scalar", 3)
LINES = ["planck-n-eff", "simons-n-eff"]
"""The model of Fig. 1, and the data that it outlines."""

_TABLE_ENDINGS = {"markdown": "md", "csv": "csv", "latex": "tex"}


def write_budget_and_figure_2(folder: Path, formats: Sequence[str]) -> None:
    """What needs no scan, and so can be made while it runs."""
    from rayscan import plots
    from rayscan.predictions.budget import error_budget

    budget = error_budget(DarkSector())
    for format, ending in _TABLE_ENDINGS.items():
        write_text(folder / f"error-budget.{ending}", render(budget_report(budget), format))
    _write(folder / "error-budget", formats, partial(plots.error_budget, budget))
    _write(folder / "figure-2", formats, plots.abundances)


def write_table_1(scan: xr.Dataset, folder: Path) -> None:
    """In each format. It holds its own caveats."""
    for format, ending in _TABLE_ENDINGS.items():
        with warnings.catch_warnings(action="ignore", category=RayscanWarning):
            table = scan.rayscan.table(list(PUBLISHED), format=format)
        write_text(folder / f"table-1.{ending}", table)


def figure_tasks(
    scan: xr.Dataset, folder: Path, curves: PathLike | None, formats: Sequence[str]
) -> list[Task]:
    """For each of the other figures a task that draws and saves it, the longest first."""
    from rayscan import plots

    featured = scan.sel(model=FEATURED.name)

    def history_at_limit() -> Any:
        from rayscan.predictions.history import history

        with warnings.catch_warnings(action="ignore", category=RayscanWarning):
            limit = featured.rayscan.limits("planck+bbn")
        point = (round(limit[name].item(), 2) for name in ("m_chi_min", "delta_n_nu_at_limit"))
        return plots.history(history(FEATURED, *point))

    figures: dict[str, Callable[[], Any]] = {
        "history": history_at_limit,
        "figure-1": partial(plots.regions, featured, data=list(PUBLISHED), lines=LINES),
        "figure-3": partial(plots.cross_sections, scan, curves=curves),
        "points": partial(plots.points, featured),
    }
    return [partial(_write, folder / name, formats, draw) for name, draw in figures.items()]


def _write(stem: Path, formats: Sequence[str], draw: Callable[[], Any]) -> None:
    from rayscan.plots import save

    figure = draw()
    for format in formats:
        save(figure, stem.with_suffix(f".{format}"))
        figure.set_layout_engine("none")  # the layout stands, and finding it is slow

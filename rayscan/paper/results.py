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


def write_tables(scan: xr.Dataset, folder: Path) -> None:
    """Table I and the error budget, in each format. They hold their own caveats."""
    from rayscan.predictions.budget import error_budget

    budget = budget_report(error_budget(DarkSector()))
    for format, ending in _TABLE_ENDINGS.items():
        with warnings.catch_warnings(action="ignore", category=RayscanWarning):
            limits = scan.rayscan.table(list(PUBLISHED), format=format)
        write_text(folder / f"table-1.{ending}", limits)
        write_text(folder / f"error-budget.{ending}", render(budget, format))


def figure_tasks(
    scan: xr.Dataset, folder: Path, curves: PathLike | None, formats: Sequence[str]
) -> list[Task]:
    """For each figure a task that draws and saves it, the longest first."""
    from rayscan import plots
    from rayscan.predictions.budget import error_budget
    from rayscan.predictions.history import history

    featured, budget = scan.sel(model=FEATURED.name), error_budget(DarkSector())

    def history_at_limit() -> Any:
        with warnings.catch_warnings(action="ignore", category=RayscanWarning):
            limit = featured.rayscan.limits("planck+bbn")
        point = (round(limit[name].item(), 2) for name in ("m_chi_min", "delta_n_nu_at_limit"))
        return plots.history(history(FEATURED, *point))

    def write(name: str, draw: Callable[[], Any]) -> None:
        figure = draw()
        for format in formats:
            plots.save(figure, folder / f"{name}.{format}")
            figure.set_layout_engine("none")  # the layout stands, and finding it is slow

    figures: dict[str, Callable[[], Any]] = {
        "history": history_at_limit,
        "figure-2": plots.abundances,
        "figure-1": partial(plots.regions, featured, data=list(PUBLISHED), lines=LINES),
        "figure-3": partial(plots.cross_sections, scan, curves=curves),
        "error-budget": partial(plots.error_budget, budget),
        "points": partial(plots.points, featured),
    }
    return [partial(write, name, draw) for name, draw in figures.items()]

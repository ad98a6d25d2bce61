"""Results over all the models of a scan, as labelled datasets."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from rayscan.analysis import intervals as bounds
from rayscan.analysis.caveats import VERDICT_VARIABLES
from rayscan.analysis.fits import ModelPoints, NotCovered
from rayscan.analysis.limits import VARIABLES, box_for, find_limit, has_limits
from rayscan.analysis.study import Study
from rayscan.common.errors import RayscanWarning
from rayscan.models.sectors import dark_photon_parameters
from rayscan.predictions.variables import FAILED, OUT_OF_RANGE, described
from rayscan.reports.results import grouped_notes

_LEVEL = described("Δχ² at the edge of the allowed region")


def by_model_and_data(
    study: Study,
    data: Sequence[str],
    variables: Mapping[str, Mapping[str, str]],
    compute: Callable[[ModelPoints, str], Mapping[str, Any]],
    further: Iterable[str] = (),
) -> xr.Dataset:
    """The `variables` that `compute` gives for each model and each combination of data.

    Those that are arrays take their dimensions from the first of the `further` ones.
    """
    cells = [[compute(points, name) for name in data] for points in study.models.values()]
    arrays = {name: np.array([[cell[name] for cell in row] for row in cells]) for name in variables}
    dimensions = ("model", "data", *further)
    sectors = study.settings.models
    parameters = [dark_photon_parameters(sectors[name]) for name in study.models]
    spins, mass_ratios = zip(*(pair or ("", math.nan) for pair in parameters), strict=True)
    return xr.Dataset(
        {name: (dimensions[: x.ndim], x, variables[name]) for name, x in arrays.items()},
        {
            "model": list(study.models),
            "data": list(data),
            "spin": ("model", list(spins), described("spin, in a dark-photon model")),
            "mass_ratio": ("model", list(mass_ratios), described("m_A′ / m_chi")),
        },
        study.settings.physics.attributes,
    )


def limits(
    study: Study, data: Sequence[str], delta_n_nu: float | None = None, level: float | None = None
) -> xr.Dataset:
    """The limits, with ΔNν as the scan has it or held at 0."""
    box = box_for(study.box, delta_n_nu)

    def compute(points: ModelPoints, combination: str) -> dict[str, Any]:
        key = points.name, combination, level, box.lattice
        if key not in study.limits:
            study.limits[key] = _fields(
                find_limit(study, points, combination, level, box), VARIABLES
            )
        return study.limits[key]

    result = by_model_and_data(study, data, VARIABLES, compute)
    return result.assign_attrs(level=level or box.levels[-1], free_parameters=len(box.refined))


def intervals(study: Study, data: Sequence[str], levels: Sequence[float]) -> xr.Dataset:
    """The intervals of the refined parameters."""

    def compute(points: ModelPoints, combination: str) -> dict[str, Any]:
        return bounds.find_intervals(study, points, combination, levels)

    further = {
        "parameter": [axis.name for axis in study.box.refined.values()],
        "level": ("level", list(levels), _LEVEL),
    }
    result = by_model_and_data(study, data, bounds.INTERVAL_VARIABLES, compute, further)
    return result.assign_coords(further)


def best_fits(study: Study, data: Sequence[str]) -> xr.Dataset:
    """The minima."""

    def compute(points: ModelPoints, combination: str) -> dict[str, Any]:
        return bounds.find_best_fit(study, points, combination)

    return by_model_and_data(study, data, bounds.best_fit_variables(study.box), compute)


def verdicts(study: Study, data: Sequence[str], level: float | None = None) -> xr.Dataset:
    """What qualifies the regions as a whole."""

    def compute(points: ModelPoints, combination: str) -> dict[str, Any]:
        return _fields(study.verdict(points, combination, level), VERDICT_VARIABLES)

    return by_model_and_data(study, data, VERDICT_VARIABLES, compute)


def warn_of_caveats(result: xr.Dataset, stacklevel: int = 3) -> xr.Dataset:
    """Warn once for each different caveat of a result by model and data, and return it."""
    for note in grouped_notes(result, with_caveats=True):
        warnings.warn(note, RayscanWarning, stacklevel=stacklevel)
    return result


def status(study: Study) -> xr.Dataset:
    """How far each model has come, and its present limits."""

    def depth(points: ModelPoints) -> int:
        try:
            return points.mesh(study.box.lattice).depth
        except NotCovered:
            return 0

    def count(outcome: int) -> list[int]:
        return [(points.columns["status"] == outcome).sum() for points in models]

    models, data = study.models.values(), study.combinations(None)
    counts = {
        "points": ([len(points.rows) for points in models], "points done"),
        "failed": (count(FAILED), "points that failed"),
        "depth": ([depth(points) for points in models], "finest level reached"),
        "finished": ([points.finished for points in models], "whether refinement is over"),
        "out_of_range": (count(OUT_OF_RANGE), "points outside the supported range"),
    }
    result = limits(study, data)
    if not has_limits(study.box):
        result = result.assign(verdicts(study, data))
    for name, (values, meaning) in counts.items():
        result[name] = "model", np.array(values), described(meaning)
    asked = study.settings.model_dump(include={"tolerance"}, exclude_none=True)
    deepest = study.settings.depth if not asked else int(result["depth"].max())
    return result.assign_attrs(target_depth=deepest, **asked)


def _fields(result: object, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}

"""The best fit, and the interval of each refined parameter with all others profiled."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rayscan.analysis.caveats import VERDICT_VARIABLES, Verdict
from rayscan.analysis.fits import HIGH, LOW, Fit, ModelPoints
from rayscan.analysis.study import Study
from rayscan.models.parameters import M_CHI
from rayscan.predictions.variables import described
from rayscan.scans.axes import Axis
from rayscan.scans.box import Box

_IN_ITS_UNIT = "that of the parameter"
INTERVAL_VARIABLES = {
    "low": described("lower end; NaN where the box cuts the interval", _IN_ITS_UNIT),
    "high": described("upper end; NaN where the box cuts the interval", _IN_ITS_UNIT),
    "low_error": described("numerical error of the lower end", _IN_ITS_UNIT),
    "high_error": described("numerical error of the upper end", _IN_ITS_UNIT),
    "best": described("best fit; NaN where it is unconstrained", _IN_ITS_UNIT),
    **VERDICT_VARIABLES,
}


def find_intervals(
    study: Study, points: ModelPoints, data: str, levels: Sequence[float]
) -> dict[str, Any]:
    """The `INTERVAL_VARIABLES`: ends by [parameter, level], and the best fit by [parameter]."""
    sides = list(study.box.refined)
    ends = [(side, end) for side in sides for end in (LOW, HIGH)]
    fit = study.judge(verdict := Verdict(), points, data, levels, ends)
    bounds = np.full((2, 2, len(sides), len(levels)), np.nan)  # value or error, and end, first
    best = np.full(len(sides), np.nan)
    if fit is not None:
        for end, row, column in np.ndindex(bounds.shape[1:]):
            if not (region := fit.region(levels[column])).is_cut(sides[row], end):
                bounds[:, end, row, column] = region.bound(sides[row], end)
        best[:] = [_best_value(fit, axis) for axis in study.box.refined.values()]
    numbers = dict(zip(INTERVAL_VARIABLES, [*bounds[0], *bounds[1], best], strict=False))
    return numbers | {name: getattr(verdict, name) for name in VERDICT_VARIABLES}


def best_fit_variables(box: Box) -> dict[str, dict[str, str]]:
    """The attributes of what `find_best_fit` gives."""
    variables = {"chi2_min": VERDICT_VARIABLES["chi2_min"]}
    for name, axis in box.axes.items():
        variables[name] = axis.parameter.attributes
        if axis.parameter.decouples and name in box.plane:
            variables[f"{name}_unconstrained"] = described(
                f"whether the 68% region runs out of the box along {name}, which is then NaN"
            )
    return variables | VERDICT_VARIABLES


def find_best_fit(study: Study, points: ModelPoints, data: str) -> dict[str, Any]:
    """The minimum of χ², and all parameters there."""
    fit, verdict = study.fit(points, data), study.verdict(points, data)
    found = {name: getattr(verdict, name) for name in VERDICT_VARIABLES}
    for name, axis in study.box.axes.items():
        found[name] = math.nan if math.isnan(verdict.chi2_min) else _best_value(fit, axis)
        found[f"{name}_unconstrained"] = math.isnan(found[name])
    return found


def is_unconstrained(fit: Fit, axis: Axis) -> bool:
    """Whether the minimum lies on a plateau along this axis, where its place means nothing."""
    side = fit.box.side_of(axis.name)
    if side is None or not axis.parameter.decouples:
        return False
    ends = [HIGH] if axis.name == M_CHI.name else [LOW, HIGH]
    return any(axis.cuts(end) and fit.region(fit.box.levels[0]).is_cut(side, end) for end in ends)


def _best_value(fit: Fit, axis: Axis) -> float:
    if is_unconstrained(fit, axis):
        return math.nan
    return fit.value_at(axis.name, fit.surface.minimum.place)

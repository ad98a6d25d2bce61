"""The limit on the dark matter mass, with its numerical error and all that qualifies it."""

import math
from dataclasses import dataclass

from rayscan.analysis.caveats import VERDICT_VARIABLES, Verdict
from rayscan.analysis.fits import HIGH, LOW, ModelPoints, Region
from rayscan.analysis.study import Study
from rayscan.common.errors import InputError
from rayscan.models.parameters import DELTA_N_NU, M_CHI
from rayscan.predictions.variables import described
from rayscan.scans.box import Box

VARIABLES = {
    "m_chi_min": described("lower limit on the dark matter mass", "MeV"),
    "m_chi_error": described("numerical error of m_chi_min", "MeV"),
    "delta_n_nu_at_limit": described("dark radiation at the limit"),
    "delta_n_nu_min": described("least dark radiation in the allowed region"),
    "delta_n_nu_max": described("most dark radiation in the allowed region"),
    **VERDICT_VARIABLES,
    "m_chi_max": described("upper limit on the mass; NaN if the box has none", "MeV"),
}


@dataclass
class Limit(Verdict):
    """A number is NaN where it does not exist."""

    m_chi_min: float = math.nan
    m_chi_max: float = math.nan
    m_chi_error: float = math.nan
    delta_n_nu_at_limit: float = math.nan
    delta_n_nu_min: float = math.nan
    delta_n_nu_max: float = math.nan


def box_for(box: Box, delta_n_nu: float | None) -> Box:
    """The box, or its part in which ΔNν is held at a value."""
    if delta_n_nu is None:
        return box
    if delta_n_nu != 0 or box.without_radiation is None:
        raise InputError(
            "delta_n_nu can be held only at 0, in a scan that refines it from there, and m_chi "
            "too. For another case, fix delta_n_nu under [axes] in a new scan."
        )
    return box.without_radiation


def has_limits(box: Box) -> bool:
    """Whether a limit is the result of such a scan: on m_chi, or on ΔNν at a fixed mass."""
    return M_CHI.name in box.plane


def find_limit(
    study: Study, points: ModelPoints, data: str, level: float | None = None, box: Box | None = None
) -> Limit:
    """The extent of the region below `level`, by default the highest of the box."""
    box, limit = box or study.box, Limit()
    level = level or box.levels[-1]
    mass, radiation = box.side_of(M_CHI.name), box.side_of(DELTA_N_NU.name)
    side = radiation if mass is None and len(box.refined) == 1 else mass
    ends = [] if side is None else [(side, LOW), (side, HIGH)]
    fit = study.judge(limit, points, data, [level], ends, box)
    if side is None:
        limit.add("no-limit", "The scan does not refine m_chi. Ask for its intervals or contours.")
    if fit is None:
        return limit

    region = fit.region(level)
    if radiation is not None:
        limit.delta_n_nu_min, limit.delta_n_nu_max = (region.bound(radiation, x)[0] for x in (0, 1))
    elif not box.axes[DELTA_N_NU.name].is_free:
        limit.delta_n_nu_min = limit.delta_n_nu_max = box.axes[DELTA_N_NU.name].low
    if mass is not None:
        _bound_the_mass(limit, region, mass)
    return limit


def _bound_the_mass(limit: Limit, region: Region, side: int) -> None:
    if region.is_cut(side, LOW):
        lowest = region.fit.box.refined[side].low
        limit.add(
            "no-limit",
            f"The allowed region reaches the lowest mass of the box, {lowest:g} MeV, so there is "
            "no lower limit in it.",
        )
    else:
        limit.m_chi_min, limit.m_chi_error = region.bound(side, LOW)
        place = region.reach(side, LOW).place
        limit.delta_n_nu_at_limit = region.fit.value_at(DELTA_N_NU.name, place)
    if not region.is_cut(side, HIGH):
        limit.m_chi_max = region.bound(side, HIGH)[0]
        limit.add(
            "two-sided",
            f"The allowed region ends at {limit.m_chi_max:.4g} MeV: heavier masses are excluded "
            "too. Quote both ends.",
        )

"""The 95% limit of one fit, with its numerical error and all that qualifies it."""

import math
from dataclasses import dataclass, field

import numpy as np

from rayscan.analysis.fits import Fit
from rayscan.common.arrays import Floats
from rayscan.predictions.variables import described
from rayscan.scans.axes import levels

COARSE = 0.002  # a limit with a larger relative error needs more refinement
_FLAT = 0.05  # χ² per e-fold of mass, below which the plateau has been reached
_NEGLIGIBLE = 0.005  # in χ²
_FAR = 100  # in Δχ²: too far out to guess what a wider range of Ω_b h² would give
_MASS, _RADIATION = 0, 1

VARIABLES = {
    "m_chi_min": described("95% lower limit on the dark matter mass", "MeV"),
    "m_chi_error": described("numerical error of m_chi_min", "MeV"),
    "delta_n_nu_at_limit": described("dark radiation at the limit"),
    "delta_n_nu_min": described("least dark radiation in the 95% region"),
    "delta_n_nu_max": described("most dark radiation in the 95% region"),
    "chi2_min": described("least χ² in the box"),
    "status": described("ok, or what qualifies the limit"),
    "note": described("what the status means and the mend, or a remark"),
}


@dataclass
class Limit:
    """A number is NaN where it does not exist; `caveats` then says why, by the name of each."""

    m_chi_min: float = math.nan
    m_chi_error: float = math.nan
    delta_n_nu_at_limit: float = math.nan
    delta_n_nu_min: float = math.nan
    delta_n_nu_max: float = math.nan
    chi2_min: float = math.nan
    caveats: dict[str, str] = field(default_factory=dict)
    remark: str = ""
    """What is worth knowing, though the limit stands"""

    @property
    def status(self) -> str:
        """The names of the caveats, or "ok"."""
        return ", ".join(self.caveats) or "ok"

    @property
    def note(self) -> str:
        """The caveats in words, or else the remark."""
        # A sentence that ends in a command goes last.
        return " ".join(sorted(self.caveats.values(), key=lambda x: "rayscan " in x)) or self.remark


def find_limit(fit: Fit, refine: str) -> Limit:
    """The extent of the 95% region. `refine` is the command that would resolve it better."""
    surface, axes = fit.surface, fit.axes
    limit = Limit(chi2_min=surface.minimum.chi2)
    if math.isnan(limit.chi2_min):
        limit.caveats["failed-points"] = "Points have failed all over the box: see their reasons."
        return limit

    level = levels(fit.lattice)[1]
    bottom, top = (surface.reach(level, _RADIATION, upwards=up) for up in (False, True))
    limit.delta_n_nu_min = fit.parameters(bottom.place)[1]
    limit.delta_n_nu_max = fit.parameters(top.place)[1]
    error = max(bottom.error, top.error) / max(top.place[_RADIATION], 1e-9)
    lightest = surface.reach(level, _MASS)
    if fit.lattice.free[_MASS] and lightest.place[_MASS] == 0:
        limit.caveats["no-limit"] = (
            f"The allowed region reaches the lowest mass of the box, {axes.m_chi[0]:g} MeV, so "
            "there is no limit in it."
        )
        error = 0.0
    elif fit.lattice.free[_MASS]:
        error = lightest.error * axes.decades * math.log(10)
        limit.m_chi_min, limit.delta_n_nu_at_limit = fit.parameters(lightest.place)
        limit.m_chi_error = error * limit.m_chi_min

    if error > COARSE:
        limit.caveats["coarse"] = f"The grid is too coarse for this limit. Refine it with: {refine}"
    cut_below = bottom.place[_RADIATION] == 0 and axes.delta_n_nu[0] > 0
    if fit.lattice.free[_RADIATION] and (top.place[_RADIATION] == 1 or cut_below):
        limit.caveats["box-edge"] = (
            "The allowed region touches an end of the delta_n_nu range: scan a wider one."
        )
    if _still_falling(fit):
        limit.caveats["no-plateau"] = (
            f"χ² is still falling at the highest mass of the box, {axes.m_chi[1]:g} MeV, so its "
            "minimum lies beyond: scan to a higher one."
        )
    inside = surface.at_points <= limit.chi2_min + level
    if _baryon_range_matters(fit, lightest.place, level):
        limit.caveats["baryon-edge"] = (
            "Ω_b h² sits on an end of its range where that affects the limit: scan a wider one."
        )
    elif (fit.profile.forgone[fit.mesh.points[inside]] > _NEGLIGIBLE).any():
        limit.remark = (
            "Ω_b h² sits on an end of its range in part of the allowed region. That trims the "
            "region in ΔNν, but not at the mass limit."
        )
    lighter = fit.mesh.origin[:, _MASS] <= lightest.place[_MASS]
    if (surface.failed & (lighter | inside.any(axis=(1, 2)))).any():
        limit.caveats["failed-points"] = (
            "Points have failed where the allowed region may extend: see their reasons."
        )
    return limit


def _baryon_range_matters(fit: Fit, lightest: Floats, level: float) -> bool:
    """Whether a wider range of Ω_b h² would lower the minimum, or move the result."""
    points = fit.mesh.points
    forgone = np.where(fit.delta_chi2 < _FAR, fit.profile.forgone, 0)
    if fit.mesh.interpolate(forgone[:, None], lightest[None]).item() > _NEGLIGIBLE:
        return True
    freed = (fit.delta_chi2 - forgone)[points]
    cells = fit.mesh.origin[:, _MASS] + fit.mesh.size[:, _MASS] <= lightest[_MASS]
    would_enter = cells[:, None, None] & (freed < level)
    return bool(((forgone[points] > _NEGLIGIBLE) & (would_enter | (freed < 0))).any())


def _still_falling(fit: Fit) -> bool:
    """Whether the minimum sits on the highest mass of the box, on a slope."""
    minimum = fit.surface.minimum
    if minimum.place[_MASS] < 1:
        return False
    step = 1e-3
    rise = fit.surface.chi2(minimum.place - np.array([[step, 0]]))[0] - minimum.chi2
    return rise / (step * fit.axes.decades * math.log(10)) > _FLAT


BEST_FIT_VARIABLES = {
    "chi2_min": VARIABLES["chi2_min"],
    "m_chi": described("best-fit mass; NaN where it is unconstrained", "MeV"),
    "m_chi_unconstrained": described("whether the 68% region reaches the highest mass of the box"),
    "delta_n_nu": described("best-fit dark radiation"),
    "omega_b_h2": described("best-fit baryon density"),
}


def find_best_fit(fit: Fit) -> dict[str, float]:
    """The minimum. On the plateau at high mass its m_chi means nothing, and is withheld."""
    minimum = fit.surface.minimum
    if math.isnan(minimum.chi2):
        return dict.fromkeys(BEST_FIT_VARIABLES, math.nan) | {"m_chi_unconstrained": True}
    m_chi, delta_n_nu = fit.parameters(minimum.place)
    heaviest = fit.surface.reach(levels(fit.lattice)[0], _MASS, upwards=True)
    unconstrained = bool(heaviest.place[_MASS] == 1)
    baryons = fit.mesh.interpolate(fit.profile.omega_b_h2[:, None], minimum.place[None])
    return {
        "chi2_min": minimum.chi2,
        "m_chi": math.nan if unconstrained else m_chi,
        "m_chi_unconstrained": unconstrained,
        "delta_n_nu": delta_n_nu,
        "omega_b_h2": baryons.item(),
    }

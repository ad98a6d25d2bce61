"""The names, units and meanings of the predictions."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rayscan.models.mediators import FLAGS

if TYPE_CHECKING:
    from rayscan.predictions.physics import Physics

OK, FAILED, OUT_OF_RANGE = range(3)
"""The status of a point."""


class Results(NamedTuple):
    """What the solver gives for some points."""

    values: dict[str, np.ndarray]
    """By [point, Ω_b h²], or by [point] for those `WITHOUT_BARYONS`. NaN unless a point is ok."""
    status: np.ndarray
    reasons: dict[int, str]
    """Why each point that is not ok is not"""


def described(long_name: str, units: str = "1") -> dict[str, str]:
    """The attributes of a variable."""
    return {"long_name": long_name, "units": units}


PREDICTIONS = {
    "n_eff": described("effective number of neutrinos"),
    "y_p": described("helium-4 nucleon fraction Y_P"),
    "d_h": described("D/H"),
    "he3_h": described("³He/H, with tritium"),
    "li7_h": described("⁷Li/H, with beryllium-7"),
    "sigma_y_p": described("theory error of Y_P"),
    "sigma_d_h": described("theory error of D/H"),
    "cov_y_p_d_h": described("theory covariance of Y_P and D/H"),
}
WITHOUT_BARYONS = ("n_eff", "flags")
_FLAGS = described("approximations that fail at the point") | {
    "flag_masks": [1 << bit for bit in range(len(FLAGS))],
    "flag_meanings": " ".join(FLAGS),
}


def predicted(physics: "Physics", *, flagged: bool = False) -> dict[str, dict[str, Any]]:
    """The attributes of each variable that a result with this physics has."""
    return PREDICTIONS | ({"flags": _FLAGS} if flagged else {})

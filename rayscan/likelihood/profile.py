"""The profile over the baryon density: continuous, from predictions at a few nodes."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from rayscan.common.arrays import Floats
from rayscan.likelihood.joint import Likelihood

# Δχ² for 68% and 95% confidence, by the number of free parameters.
LEVELS = {1: (1.0, 4.0), 2: (2.30, 6.18)}

_NEWTON_STEPS = 5


class Profile(NamedTuple):
    """Each point at the Ω_b h² that fits it best."""

    residuals: Floats
    """By [point, component]"""
    omega_b_h2: Floats
    forgone: Floats
    """About how much lower χ² would be beyond the range of Ω_b h²; 0 unless it sits on an end"""


def baryon_nodes(low: float, high: float) -> Floats:
    """Chebyshev nodes in ln Ω_b h², enough to interpolate the residuals to 0.001σ."""
    if low == high:
        return np.array([low])
    width = math.log(high / low)
    count = 3 + max(math.ceil(2.8 * math.log(width / 0.04)), 0)
    nodes = low * np.exp(width * (1 - np.cos(np.linspace(0, np.pi, count))) / 2)
    # Round values are easier to select, and as good.
    inner = nodes[1:-1].round(math.ceil(-math.log10((nodes[1] - low) / 20)))
    return np.array([low, *inner, high])


def profile(likelihood: Likelihood, predictions: Mapping[str, Floats], nodes: Floats) -> Profile:
    """Minimise χ² over the range of the `nodes`, for predictions by [point, node]."""
    at_nodes = likelihood.residuals(
        {**predictions, "n_eff": predictions["n_eff"][:, None], "omega_b_h2": nodes}
    )
    if len(nodes) == 1:
        count = len(at_nodes)
        return Profile(at_nodes[:, 0], np.full(count, nodes[0]), np.zeros(count))

    # Residuals are polynomials in t, which is ln Ω_b h² scaled to run from −1 to 1.
    ends = np.log([nodes.min(), nodes.max()])
    t_nodes = np.interp(np.log(nodes), ends, [-1, 1])
    fit = np.linalg.inv(polynomial.polyvander(t_nodes, len(nodes) - 1))
    value = np.einsum("cn,pnk->ckp", fit, at_nodes, order="C")
    slope = polynomial.polyder(value)
    curvature = polynomial.polyder(slope)

    # The small term sends data that ignore Ω_b h² to the middle of the range.
    t = t_nodes[np.argmin(np.square(at_nodes).sum(axis=-1) + 1e-9 * t_nodes**2, axis=1)]
    for _ in range(_NEWTON_STEPS):
        r, dr, ddr = (polynomial.polyval(t, c, tensor=False) for c in (value, slope, curvature))
        steepness = (dr * dr).sum(axis=0) + 1e-6
        bend = np.maximum(steepness + (r * ddr).sum(axis=0), steepness / 4)
        wanted = t - (r * dr).sum(axis=0) / bend
        t = np.clip(wanted, -1, 1)
    residuals = polynomial.polyval(t, value, tensor=False).T
    forgone = np.where(wanted == t, 0, (r * dr).sum(axis=0) ** 2 / steepness)
    return Profile(residuals, np.exp(np.interp(t, [-1, 1], ends)), forgone)

"""The Boltzmann equation for χχ̄ ↔ ℓ⁺ℓ⁻, with or without an asymmetry.

With Y = n(χ̄)/s and the conserved asymmetry η = (n(χ) − n(χ̄))/s it reads

    dY/dτ = −[Y (Y + η) − Y_eq²],    dτ = s ⟨σv⟩ dt.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import exprel

from rayscan.common.arrays import Floats
from rayscan.common.errors import RayscanError
from rayscan.models.constants import CRITICAL_DENSITY_OVER_H2, HBAR, HBAR_C, T_CMB
from rayscan.relic.annihilation import Annihilation
from rayscan.relic.universe import cooling_time, entropy_density

OMEGA_CHI_H2 = 0.120  # Planck 2018, arXiv:1807.06209
CM3_PER_SECOND = HBAR / HBAR_C**3  # in MeV⁻²

# Edges of the steps in ln x, x = mχ/T: fine through freeze-out near x = 15, coarse in the tail.
_LOG_X = np.log(np.r_[np.geomspace(5, 40, 240, endpoint=False), np.geomspace(40, 1e6, 200)])


def relic_mixing(process: Annihilation, antiparticle_ratio: Callable[[Floats], Floats]) -> Floats:
    """The ε at which χ and χ̄ make up Ω_χ h², and end with the given n(χ̄)/n(χ).

    `antiparticle_ratio` takes today's ⟨σv⟩ [MeV⁻²]. It returns 1 for symmetric dark matter.
    """
    x = np.exp((_LOG_X[1:] + _LOG_X[:-1]) / 2)
    temperature = process.m_chi[:, None] / x
    entropy = entropy_density(temperature)
    sigma_v = process.thermal_average(x)
    steps = entropy * sigma_v * cooling_time(temperature) * np.diff(_LOG_X)
    equilibrium = process.equilibrium_density(x) / entropy
    total = OMEGA_CHI_H2 * CRITICAL_DENSITY_OVER_H2 / (process.m_chi * entropy_density(T_CMB))

    # From a typical thermal cross section, rescale ε² by the depth that is missing. Depth is
    # proportional to ε² up to logarithms, so each pass gains about one digit.
    mixing_squared = 3e-25 * CM3_PER_SECOND / sigma_v[:, np.searchsorted(x, 15)]
    for _ in range(40):
        ratio = antiparticle_ratio(mixing_squared * sigma_v[:, -1])
        wanted, asymmetry = total * ratio / (1 + ratio), total * (1 - ratio) / (1 + ratio)
        left = final_yield(mixing_squared[:, None] * steps, equilibrium, asymmetry)
        correction = _depth(wanted, asymmetry) / _depth(left, asymmetry)
        mixing_squared *= correction
        if np.all(np.abs(correction - 1) < 1e-8):
            return np.sqrt(mixing_squared)
    raise RayscanError("The relic abundance did not converge. Please report the masses and ratio.")


def final_yield(steps: Floats, equilibrium: Floats, asymmetry: Floats) -> Floats:
    """Y after the steps Δτ (columns), starting in equilibrium, for each mass (rows).

    Y_eq is held at its value in the middle of each step. The equation then has an exact solution,
    so the method is stable however stiff the step, and exact once Y_eq is negligible.
    """
    relaxation = np.hypot(asymmetry, 2 * equilibrium.T)
    attractor = (relaxation - asymmetry) / 2
    decay = np.exp(-relaxation * steps.T)
    crowding = steps.T * exprel(-relaxation * steps.T)
    abundance = attractor[0]
    for step in range(len(attractor)):
        excess = abundance - attractor[step]
        abundance = attractor[step] + excess * decay[step] / (1 + excess * crowding[step])
    return abundance


def _depth(abundance: Floats, asymmetry: Floats) -> Floats:
    """The τ in which annihilation alone brings Y down from ∞: ln(1 + η/Y)/η, or 1/Y at η = 0."""
    return 1 / (abundance * exprel(np.log1p(asymmetry / abundance)))

"""Coulomb and radiative corrections to n ↔ p (arXiv:1801.08023, Eqs. 100–104). Units: mₑ = 1."""

import math

import numpy as np

from rayscan.common.arrays import Floats
from rayscan.models.constants import ALPHA, HBAR_C, M_ELECTRON, M_NEUTRON, M_PROTON

_PROTON_RADIUS = 0.841e-13 * M_ELECTRON / HBAR_C


def fermi_function(momentum: Floats) -> Floats:
    """The relativistic Coulomb factor for an electron of this momentum beside a proton."""
    sommerfeld = ALPHA * np.hypot(momentum, 1) / momentum
    shift = np.sqrt(1 - ALPHA**2) - 1
    size = 4 * (1 + shift / 2) * (2 * _PROTON_RADIUS * momentum) ** (2 * shift)
    wave = np.exp(np.pi * sommerfeld + 2 * _log_gamma(1 + shift + 1j * sommerfeld).real)
    return size * wave / math.gamma(3 + 2 * shift) ** 2


def sirlin_function(momentum: Floats, neutrino_energy: Floats) -> Floats:
    """Sirlin's g: virtual and real photons, to first order in α."""
    energy = np.hypot(momentum, 1)
    speed = momentum / energy
    rapidity = np.arcsinh(momentum)
    ratio = neutrino_energy / energy
    return (
        3 * np.log(M_PROTON / M_ELECTRON)
        - 3 / 4
        + 4 * (rapidity / speed - 1) * (ratio / 3 - 3 / 2 + np.log(2 * neutrino_energy))
        + rapidity / speed * (2 * (1 + speed**2) + ratio**2 / 6 - 4 * rapidity)
        - 4 / speed * _dilogarithm(2 * rapidity)
    )


def radiative_factor(momentum: Floats, neutrino_energy: Floats) -> Floats:
    """The zero-temperature radiative correction, with its large logarithms resummed.

    The constants are those of Czarnecki, Marciano and Sirlin, as arXiv:1801.08023 quotes them.
    """
    logarithm = 3 * np.log(M_PROTON / (2 * (M_NEUTRON - M_PROTON)))
    outer = 1 + ALPHA / (2 * np.pi) * (sirlin_function(momentum, neutrino_energy) - logarithm)
    long_distance = 1.02094 + 0.891 * ALPHA / np.pi - 0.00043
    short_distance = 1.02248 + (np.log(M_PROTON / 1200) - 0.34) / (134 * 2 * np.pi) - 1e-4
    return outer * long_distance * short_distance


# SciPy has the next two, but takes longer to import than all tables take to build.
def _log_gamma(z: np.ndarray) -> np.ndarray:
    """ln Γ(z) for Re z > 0, by Stirling's series at z + 16."""
    far = z + 16
    series = 1 / (12 * far) - 1 / (360 * far**3) + 1 / (1260 * far**5) - 1 / (1680 * far**7)
    stirling = (far - 0.5) * np.log(far) - far + math.log(2 * math.pi) / 2 + series
    return stirling - sum(np.log(z + n) for n in range(16))


def _dilogarithm(u: Floats) -> Floats:
    """Li₂(1 − e⁻ᵘ) = ∫₀ᵘ t dt / (eᵗ − 1), for u up to 25."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    t = u[..., None] * (1 + nodes) / 2
    return u / 2 * np.sum(weights * t / np.expm1(t), axis=-1)

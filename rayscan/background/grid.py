"""The photon temperatures at which every model is solved.

All models share them, so whatever depends on Tγ alone is tabulated once, and predictions are
smooth in the parameters. The equations take equal steps in the index of the node.
"""

import functools
from typing import NamedTuple

import numpy as np

from rayscan.common.arrays import Floats

T_START = 50.0  # MeV: neutrinos, neutrons and protons are still in equilibrium
T_END = 1e-3  # MeV: nuclear reactions are over
STEPS = 400

# Relative to the density of nodes elsewhere: (temperature [MeV], width in ln T, extra density).
_CROWDS = (
    (1.5, 1.5, 1.3),  # neutrinos decouple, neutrons freeze out, electrons annihilate
    (0.07, 0.3, 25.0),  # helium forms
    (0.05, 0.8, 6.0),  # deuterium burns
)


class Grid(NamedTuple):
    """Nodes of falling photon temperature."""

    temperature: Floats
    """Tγ [MeV]"""
    cooling: Floats
    """−d ln Tγ / dstep"""


def _crowding(log_t: Floats) -> tuple[Floats, Floats]:
    """The density of nodes in ln T, and its integral."""
    density, integral = np.ones_like(log_t), log_t.copy()
    for temperature, width, extra in _CROWDS:
        rise = np.tanh((log_t - np.log(temperature)) / width)
        density += extra * (1 - rise**2)
        integral += extra * width * rise
    return density, integral


@functools.cache
def temperature_grid(halvings: int = 0) -> Grid:
    """The grid, with every step halved so many times."""
    sample = np.linspace(np.log(T_END), np.log(T_START), 2000)
    _, integral = _crowding(sample)
    wanted, step = np.linspace(integral[-1], integral[0], (STEPS << halvings) + 1, retstep=True)
    log_t = np.interp(wanted, integral, sample)
    for _ in range(3):  # Newton's method, to rounding error
        density, integral = _crowding(log_t)
        log_t += (wanted - integral) / density
    return Grid(np.exp(log_t), -step / density)

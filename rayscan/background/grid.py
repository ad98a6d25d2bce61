"""The photon temperatures at which every model is solved.

All models share them, so whatever depends on Tγ alone is tabulated once, and predictions are
smooth in the parameters. The equations take equal steps in the index of the node.

Couplings can act at any temperature, also where nucleosynthesis needs few nodes. So a background
with couplings is solved on a longer, even grid, and then read at these nodes.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from rayscan.common.arrays import Floats, Ints
from rayscan.common.numerics import bdf
from rayscan.common.numerics.splines import lagrange_weights

T_START = 50.0  # MeV: neutrinos, neutrons and protons are still in equilibrium
T_END = 1e-3  # MeV: nuclear reactions are over
STEPS = 400

# Relative to the density of nodes elsewhere: (temperature [MeV], width in ln T, extra density).
_CROWDS = (
    (1.5, 1.5, 1.3),  # neutrinos decouple, neutrons freeze out, electrons annihilate
    (0.07, 0.3, 25.0),  # helium forms
    (0.05, 0.8, 6.0),  # deuterium burns
)

_EVEN_STEP = 0.025  # in ln Tγ
_T_COLDEST = 1e-10  # MeV: the longest-lived mediator is gone, however it has sped the expansion
_STENCIL = 6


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


@functools.cache
def even_grid(t_start: float, halvings: int, stride: int = 1) -> Grid:
    """Equal steps in ln Tγ. The last of the nodes that start the formula is at `t_start`."""
    step = stride * _EVEN_STEP / 2**halvings
    nodes = np.arange(1 - bdf.ORDER, math.log(t_start / _T_COLDEST) / step)
    return Grid(t_start * np.exp(-step * nodes), np.full(len(nodes), step))


def resampled(values: Floats, t_start: float, halvings: int) -> Floats:
    """Values by [quantity, node of the even grid], at the nodes of the temperature grid."""
    nodes, weights = _resampling(t_start, halvings)
    return np.einsum("qsn,sn->qn", values.take(nodes, axis=1), weights)


@functools.cache
def _resampling(t_start: float, halvings: int) -> tuple[Ints, Floats]:
    even = even_grid(t_start, halvings)
    place = np.log(even.temperature[0] / temperature_grid(halvings).temperature) / even.cooling[0]
    first = place.astype(np.int64) - (_STENCIL // 2 - 1)
    return first + np.arange(_STENCIL)[:, None], lagrange_weights(place - first, _STENCIL)

"""A longer grid with equal steps, for backgrounds with couplings.

Couplings can act at any temperature, also where nucleosynthesis needs few nodes. Such a background
is solved here, and then read at the nodes of the temperature grid.
"""

import functools
import math

import numpy as np

from rayscan.background.grid import Grid, temperature_grid
from rayscan.common.arrays import Floats, Ints
from rayscan.common.numerics import bdf
from rayscan.common.numerics.splines import lagrange_weights

_EVEN_STEP = 0.025  # in ln Tγ
_T_COLDEST = 1e-10  # MeV: the longest-lived mediator is gone, however it has sped the expansion
_STENCIL = 6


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

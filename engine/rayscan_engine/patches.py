"""What the 3 × 3 points of a cell say about χ² between them.

χ² is the squared length of a vector of residuals. The residuals are smooth even where χ² is a
narrow valley, so it is they that are interpolated, by a quadratic along each axis.
"""

import functools
from typing import NamedTuple

import numpy as np

from rayscan_engine.lattice import Floats, Ints

_COARSE = 9  # samples along the side of a cell
_CELLS_AT_ONCE = 2048  # bounds the memory


def quadratic_weights(within: Floats) -> Floats:
    """The weights of a side's three points, by [..., 3], at places from 0 to 1 along it."""
    t = within[..., None]
    return np.concatenate([(2 * t - 1) * (t - 1), 4 * t * (1 - t), t * (2 * t - 1)], axis=-1)


@functools.cache
def _weights(samples: int) -> tuple[Floats, Floats]:
    """Quadratic weights by [point, sample], and their difference from piecewise linear ones."""
    within = np.linspace(0, 1, samples)
    quadratic = quadratic_weights(within).T
    linear = np.array([np.interp(within, [0, 0.5, 1], point) for point in np.eye(3)])
    both = np.kron(quadratic, quadratic).astype(float)
    return both, both - np.kron(linear, linear)


def sample(patches: Floats, samples: int) -> tuple[Floats, Floats]:
    """√χ² and its uncertainty by [cell, samples, samples], from residuals by [cell, 3, 3, :].

    The uncertainty is half the distance to a linear interpolation. That is generous, except where
    a cell is far too large for its function.
    """
    flat = patches.transpose(0, 3, 1, 2).reshape(-1, 9)
    shape = len(patches), patches.shape[-1], samples, samples
    fields = ((flat @ weights).reshape(shape) for weights in _weights(samples))
    length, distance = (np.sqrt(np.einsum("ckxy,ckxy->cxy", r, r)) for r in fields)
    return length, distance / 2


class Bounds(NamedTuple):
    """For each cell, χ² stays between these. They are NaN if one of its points has failed."""

    low: Floats
    high: Floats


def bounds(residuals: Floats, points: Ints) -> Bounds:
    """The range of χ² in cells whose `points[cell, 3, 3]` index `residuals[point, component]`."""
    low, high = np.empty((2, len(points)))
    for start in range(0, len(points), _CELLS_AT_ONCE):
        part = slice(start, start + _CELLS_AT_ONCE)
        patches = residuals[points[part]]
        length, doubt = sample(patches, _COARSE)
        # A minimum between samples lies below the nearest by at most their squared distance.
        gap = (_longest_step(patches, 1) + _longest_step(patches, 2)) / (_COARSE - 1)
        shortest = np.maximum((length - doubt).min(axis=(1, 2)), 0)
        low[part] = np.maximum(shortest**2 - gap**2, 0)
        high[part] = (length + doubt).max(axis=(1, 2)) ** 2
    return Bounds(low, high)


def _longest_step(patches: Floats, axis: int) -> Floats:
    """How far the residuals move between neighbouring points along an axis, at most."""
    steps = np.diff(patches, axis=axis)
    return np.sqrt(np.einsum("cxyk,cxyk->cxy", steps, steps).max(axis=(1, 2)))

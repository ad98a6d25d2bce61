"""Adaptive refinement near levels of Δχ², as a pure ask/tell object."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from rayscan_engine.lattice import Floats, Ints, KeyIndex, Lattice, join
from rayscan_engine.patches import bounds

# The minimum may lie anywhere on a plateau, so its value is converged, not its place.
_MINIMUM_TOLERANCE = 0.003
# Out to this multiple of the highest Δχ² level, no cell stays coarser than this. It costs few
# points, and lets the contours of similar data be drawn from the same ones.
_SURROUNDINGS, _SURROUNDINGS_LEVEL = 5, 2


@dataclass(frozen=True)
class Accuracy:
    """How well a target is to be known.

    The ends of each part of each region are good to `tolerance` times the part's extent along
    that axis, or times the axis's scale if that is less.
    """

    tolerance: float
    scales: tuple[float, float]
    """For each axis, the length in the unit square that counts as 1"""
    levels: tuple[float, ...] = ()
    """Further levels, whose regions' ends are wanted too"""

    @property
    def chi2(self) -> float:
        """The error of χ² along the contours and at the minimum."""
        return 50 * self.tolerance


@dataclass(frozen=True)
class Target:
    """Contours to resolve: these `levels` of one χ² above its minimum on the lattice."""

    lattice: Lattice
    levels: tuple[float, ...]
    components: slice = field(default_factory=lambda: slice(None))
    """The residuals whose squares add up to that χ²"""
    accuracy: Accuracy | None = None
    """With one, the depth is only a cap"""


class Refinement:
    """Chooses points, a generation at a time, until all targets are resolved to level `depth`.

    The points depend on the targets and the depth alone: not on the order in which results come,
    nor on what else has been told. A greater depth, or one more target, only adds points.
    """

    def __init__(self, targets: Sequence[Target], depth: int) -> None:
        self._told: list[tuple[Ints, Floats]] = []
        self._index = KeyIndex(np.empty(0, dtype=np.int64))
        self._wanted: Ints = np.empty(0, dtype=np.int64)
        self._searches = [self._search(target, depth) for target in targets]

    def tell(self, keys: Ints, residuals: Floats) -> None:
        """Record residuals by [point, component]. A failed point has NaN."""
        self._told.append((keys, residuals))

    def ask(self) -> Ints:
        """The keys that the current generation still lacks; none once refinement is over."""
        if self._told:
            keys, residuals = map(np.concatenate, zip(*self._told, strict=True))
            self._told, self._index = [(keys, residuals)], KeyIndex(keys)
        while True:
            self._wanted = self._wanted[self._index.find(self._wanted) < 0]
            if self._wanted.size:
                return self._wanted
            wishes = [wish for search in self._searches for wish in itertools.islice(search, 1)]
            if not wishes:
                return self._wanted
            self._wanted = np.unique(np.concatenate(wishes, axis=None))

    def _search(self, target: Target, depth: int) -> Iterator[Ints]:
        """Yield the points of each generation; they have been told when it resumes."""
        lattice, fresh = target.lattice, target.lattice.seed_cells()
        leaves, low, high = fresh.take(np.empty(0, dtype=int)), np.empty(0), np.empty(0)
        best, deepest = np.inf, 0
        if target.accuracy:
            depth = min(depth, round(-np.log10(target.accuracy.tolerance)))
        while len(fresh.corner):
            keys = lattice.points(fresh)
            yield keys
            residuals = self._told[0][1][:, target.components]
            points = self._index.find(keys)
            chi2 = np.square(residuals[points]).sum(axis=-1)
            best = np.nanmin(chi2, initial=best, where=~np.isnan(chi2))

            # A cell that has failed throughout is given up; the rim of a failed region is traced.
            alive = ~np.isnan(chi2).all(axis=(1, 2))
            limits = bounds(residuals, points[alive])
            leaves = join(leaves, fresh.take(alive))
            low, high = np.append(low, limits.low), np.append(high, limits.high)

            # Old leaves are judged again, because the minimum may have moved.
            matters = np.isnan(low) | (low < best - _MINIMUM_TOLERANCE)
            nearby = low <= best + _SURROUNDINGS * max(target.levels)
            matters |= nearby & (leaves.level < _SURROUNDINGS_LEVEL)
            for level in target.levels:
                matters |= (low <= best + level) & (best + level <= high)
            # Each level is finished before the next begins, so that depth only ends the search.
            while not (chosen := matters & (leaves.level < deepest)).any() and deepest < depth:
                deepest += 1
            fresh = lattice.split(leaves.take(chosen))
            leaves, low, high = leaves.take(~chosen), low[~chosen], high[~chosen]

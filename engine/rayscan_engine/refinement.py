"""Adaptive refinement near levels of Δχ², as a pure ask/tell object."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from rayscan_engine.accuracy import Accuracy, to_accuracy
from rayscan_engine.depth import to_depth
from rayscan_engine.lattice import Floats, Ints, KeyIndex, Lattice

__all__ = ["Accuracy", "Refinement", "Target"]


@dataclass(frozen=True)
class Target:
    """Contours to resolve: these `levels` of one χ² above its minimum on the lattice."""

    lattice: Lattice
    levels: tuple[float, ...]
    components: slice = field(default_factory=lambda: slice(None))
    """The residuals whose squares add up to that χ²"""
    accuracy: Accuracy | None = None
    """Without one, they are resolved to the depth of the refinement"""


class Refinement:
    """Chooses points, a generation at a time, until each target has its accuracy, or level `depth`.

    The points depend on the targets and the depth alone: not on the order in which results come,
    nor on what else has been told. A greater depth, a smaller tolerance or one more target only
    adds points.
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
        def residuals_at(keys: Ints) -> Floats:
            return self._told[0][1][:, target.components][self._index.find(keys)]

        if target.accuracy is None:
            return to_depth(target.lattice, target.levels, depth, residuals_at)
        return to_accuracy(target.lattice, target.levels, target.accuracy, residuals_at)

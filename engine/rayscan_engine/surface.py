"""χ² on a mesh: its minimum, and how far the region below a level reaches."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import contourpy
import numpy as np

from rayscan_engine.lattice import Floats, Ints
from rayscan_engine.mesh import Mesh
from rayscan_engine.patches import bounds, sample

_FINE = 33  # samples along the side of a cell
_CELLS_AT_ONCE = 256  # bounds the memory


class Minimum(NamedTuple):
    """The least χ², with its uncertainty. All NaN if every cell has a failed point."""

    chi2: float
    error: float
    place: Floats


class Reach(NamedTuple):
    """The outermost place of a region along one axis, and the uncertainty along that axis."""

    place: Floats
    error: float


class Part(NamedTuple):
    """A connected part of a region: its ends by axis, and the cells of the mesh that it touches."""

    low: tuple[Reach, Reach]
    high: tuple[Reach, Reach]
    cells: Ints


class Surface:
    """The χ² of `residuals[point, component]`, between the points too."""

    def __init__(self, mesh: Mesh, residuals: Floats) -> None:
        self.mesh, self.residuals = mesh, residuals
        self.bounds = bounds(residuals, mesh.points)
        self.at_points: Floats = np.square(residuals).sum(axis=-1)[mesh.points]
        """χ² by [cell, 3, 3]"""
        self.failed = np.isnan(self.bounds.low)

    def chi2(self, places: Floats) -> Floats:
        """χ² at `places[place, axis]` in the unit square."""
        return np.square(self.mesh.interpolate(self.residuals, places)).sum(axis=-1)

    @functools.cached_property
    def minimum(self) -> Minimum:
        """The least χ² anywhere."""
        least = Minimum(np.nan, np.nan, np.full(2, np.nan))
        ceiling = self.at_points[~self.failed].min(initial=np.inf)
        for cells, length, _ in self._sampled(self.bounds.low <= ceiling):
            cell, *within = np.unravel_index(length.argmin(), length.shape)
            if not least.chi2 <= length.min() ** 2:
                least = Minimum(length.min() ** 2, 0.0, self._place(cells[cell], np.array(within)))
        floor = self.bounds.low[~self.failed].min(initial=np.inf)
        return least._replace(error=max(least.chi2 - floor, 0.0))

    def parts(self, level: float) -> list[Part]:
        """The connected parts of the region Δχ² ≤ `level`, from low to high."""
        cells = np.flatnonzero(self.bounds.low <= self.minimum.chi2 + level)
        low, high = self.mesh.origin[cells], (self.mesh.origin + self.mesh.size)[cells]
        left, parts = np.ones(len(cells), dtype=bool), []
        while left.any():
            found = [int(left.argmax())]
            left[found] = False
            for cell in found:
                touch = ((low <= high[cell] + 1e-12) & (high >= low[cell] - 1e-12)).all(axis=1)
                found.extend(np.flatnonzero(touch & left))
                left &= ~touch
            among = np.isin(np.arange(len(self.failed)), cells[found])
            a, b, c, d = (
                self.reach(level, axis, upwards=up, among=among)
                for up in (False, True)
                for axis in (0, 1)
            )
            if not np.isnan(a.place).any():
                parts.append(Part((a, b), (c, d), cells[found]))
        return sorted(parts, key=lambda part: (part.low[0].place[0], part.low[1].place[1]))

    def contours(self, level: float) -> list[Floats]:
        """The lines Δχ² = `level`, each by [vertex, axis]. On a line, each is a single vertex."""
        if not self.mesh.lattice.free.all():
            axis = self.mesh.lattice.free.argmax()
            ends = [end[axis].place for part in self.parts(level) for end in part[:2]]
            return [end[None] for end in ends if 0 < end[axis] < 1]
        side = np.linspace(0, 1, 513)
        chi2 = self.chi2(np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2))
        lines = contourpy.contour_generator(side, side, np.sqrt(chi2).reshape(513, 513))
        return [np.asarray(line) for line in lines.lines(np.sqrt(self.minimum.chi2 + level))]

    def contour_error(self, level: float) -> float:
        """The error of Δχ² along those lines, at most."""
        threshold, error = self.minimum.chi2 + level, 0.0
        crossed = (self.bounds.low <= threshold) & (threshold <= self.bounds.high)
        for _, length, doubt in self._sampled(crossed):
            error = max(error, (2 * length * doubt)[abs(length**2 - threshold) < 1].max(initial=0))
        return error + self.minimum.error

    def reach(
        self, level: float, axis: int, *, upwards: bool = False, among: np.ndarray | bool = True
    ) -> Reach:
        """How far down (or up) an axis the region Δχ² ≤ `level` goes.

        The error is how much further it would go if interpolation erred by its whole
        uncertainty, everywhere in the region's favour.
        """
        threshold = self.minimum.chi2 + level
        place = self._outermost(threshold, 0, axis, upwards, among)
        widest = self._outermost(threshold + self.minimum.error, 1, axis, upwards, among)
        return Reach(place, abs(place[axis] - widest[axis]))

    def _outermost(
        self, threshold: float, favour: float, axis: int, upwards: bool, among: np.ndarray | bool
    ) -> Floats:
        """The outermost place where √χ², less `favour` times its uncertainty, is √threshold."""
        sign = -1 if upwards else 1
        near_side = sign * (self.mesh.origin + upwards * self.mesh.size)[:, axis]
        far_side = near_side + self.mesh.size[:, axis]
        surely = (self.at_points <= threshold).any(axis=(1, 2)) & ~self.failed & among
        beyond = among & (near_side <= far_side[surely].min(initial=np.inf))

        best = np.full(2, np.nan)
        for cells, length, doubt in self._sampled(beyond & (self.bounds.low <= threshold)):
            excess = length - favour * doubt - np.sqrt(threshold)
            lines = np.moveaxis(excess, axis + 1, -1)[..., ::sign]
            cell, line = np.nonzero((lines <= 0).any(axis=-1))
            first = (lines[cell, line] <= 0).argmax(axis=-1)
            inside, outside = lines[cell, line, first], lines[cell, line, first - 1]
            entry = first + np.divide(inside, outside - inside, where=first > 0, out=0 * inside)
            along = _FINE - 1 - entry if upwards else entry
            samples = np.stack([line, along] if axis else [along, line], axis=-1)
            places = np.vstack([self._place(cells[cell], samples), best])
            if not np.isnan(places).all():
                best = places[np.nanargmin(sign * places[:, axis])]
        return best

    def _sampled(self, chosen: np.ndarray) -> Iterator[tuple[Ints, Floats, Floats]]:
        """The chosen cells, in groups, with √χ² and its uncertainty by [cell, sample, sample]."""
        cells = np.flatnonzero(chosen)
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            group = cells[start : start + _CELLS_AT_ONCE]
            yield group, *sample(self.residuals[self.mesh.points[group]], _FINE)

    def _place(self, cells: Ints, samples: Floats) -> Floats:
        return self.mesh.origin[cells] + self.mesh.size[cells] * samples / (_FINE - 1)

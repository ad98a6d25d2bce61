"""The connected parts of a region, and their ends."""

from typing import NamedTuple

import numpy as np

from rayscan_engine.extremes import Extreme, ends
from rayscan_engine.lattice import CellIndex, Floats, Ints
from rayscan_engine.patches import Patches
from rayscan_engine.tiles import Facets


class Reach(NamedTuple):
    """The outermost place of a region along one axis, and the uncertainty along that axis."""

    place: Floats
    error: float
    cells: Ints
    """The cells of the mesh in which it may lie"""


class Part(NamedTuple):
    """A connected part of a region: its ends by axis, and the cells of the mesh that it touches."""

    low: tuple[Reach, Reach]
    high: tuple[Reach, Reach]
    cells: Ints


def find_parts(patches: Patches, facets: Facets, threshold: Floats) -> list[Part]:
    """The parts of χ² ≤ `threshold[3, rival]` on these facets, from low to high.

    Pieces count as one part if any rival joins them. A part that only rivals have is not listed,
    but counts in the errors of the outermost ends.
    """
    radius = np.sqrt(threshold[2])
    touched = facets.shortest() <= radius
    facets, touched = facets.take(touched.any(axis=1)), touched[touched.any(axis=1), 0]
    labels = _components(len(touched), *_links(patches, facets, radius))
    extremes = ends(patches, facets, labels, threshold)
    groups = [extremes[start : start + 4] for start in range(0, len(extremes), 4)]
    real = {i: group for i, group in enumerate(groups) if max(e.value for e in group) < np.inf}
    ghosts = [group for i, group in enumerate(groups) if i not in real]

    parts = []
    for label, group in real.items():
        reaches = []
        for way, end in enumerate(group):
            outermost = end.value == min(other[way].value for other in real.values())
            rivals = [other[way] for other in (*ghosts, *real.values())] if outermost else []
            reaches.append(_reach(end, group[way - 2], rivals))
        cells = np.unique(facets.tiles.cell[touched & (labels == label)])
        parts.append(Part((reaches[0], reaches[1]), (reaches[2], reaches[3]), cells))
    return sorted(parts, key=lambda part: (part.low[0].place[0], part.low[1].place[1]))


def _reach(end: Extreme, opposite: Extreme, others: list[Extreme]) -> Reach:
    """An end, which the ends of `others` may overtake. At worst its part shrinks to nothing."""
    beyond = [end, *(other for other in others if other.bounds[0].min() < end.value)]
    outer = min(other.bounds[0].min() for other in beyond)
    inner = end.bounds[2].max()
    error = max(end.value - outer, (inner if inner < np.inf else -opposite.value) - end.value)
    return Reach(end.place, float(error), np.unique(np.concatenate([e.cells for e in beyond])))


def _links(patches: Patches, facets: Facets, radius: Floats) -> tuple[Ints, Ints]:
    """Pairs of facets whose common side the region crosses. The smaller of the two is asked."""
    tiles = facets.tiles
    corner, side = tiles.corner.astype(np.int64), tiles.side.astype(np.int64)
    size = side.max(axis=1)
    index, threshold = CellIndex(corner, size), (radius + facets.bend) ** 2
    pairs = []
    for axis in np.flatnonzero(patches.lattice.free).tolist():
        form = facets.form.turned(axis, 1)
        for u, step in ((-1, -1), (1, side[:, [axis]])):
            neighbour = index.find(corner + step * np.eye(2, dtype=int)[axis])
            crossed = (form.profile(u)[0] <= threshold).any(axis=1)
            own = np.flatnonzero(crossed & (neighbour >= 0) & (size[neighbour] >= size))
            pairs.append([own, neighbour[own]])
    first, second = np.hstack(pairs)
    return first, second


def _components(count: int, first: Ints, second: Ints) -> Ints:
    """Numbers for the connected components of a graph, by hooking roots and shortening paths."""
    root = np.arange(count)
    while (apart := root[first] != root[second]).any():
        first, second = root[first[apart]], root[second[apart]]
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        while (root != (shorter := root[root])).any():
            root = shorter
    return np.unique(root, return_inverse=True)[1]

"""The minimum of χ² and the ends of regions, for every rival, by branch and bound."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rayscan_engine.lattice import Floats, Ints
from rayscan_engine.patches import RIVALS, Patches
from rayscan_engine.tiles import Facets

# A facet is flat enough when its bend is this share of its spread, held within these limits.
_SHARE, _FLATTEST, _FLAT = 0.03, 1e-5, 1e-2
_HALVINGS = 3  # of a facet in each round
_EITHER_WAY = np.array([-1, 0, 1])[:, None, None]

Objective = Callable[[Facets, Ints], Floats]
"""For facets and the goal of each: a lower bound, an estimate and an upper bound of the least
value, by [3, facet, rival]."""


class Extreme(NamedTuple):
    """The least value of one goal. It is infinite for a rival that has none."""

    bounds: Floats
    """A lower bound, the estimate and an upper bound, by [3, rival]"""
    place: Floats
    """Where the quadratic has it, in the unit square"""
    cells: Ints
    """The cells in which some rival comes within the errors of it"""

    @property
    def value(self) -> float:
        """That of the quadratic."""
        return float(self.bounds[1, 0])


def lowest(patches: Patches, facets: Facets) -> Extreme:
    """The least χ² on these facets."""

    def objective(facets: Facets, _: Ints) -> Floats:
        return np.maximum(np.sqrt(facets.form.least()[0]) + _EITHER_WAY * facets.bend, 0) ** 2

    bounds, best, (cells,) = _search(patches, facets, np.zeros_like(facets.tiles.cell), objective)
    u = best.form.least()[1]
    within = np.column_stack([u[:, 0], best.form.profile(u)[1][:, 0]])
    return Extreme(bounds[:, 0], _places(patches, best, within)[0], cells)


def ends(patches: Patches, facets: Facets, parts: Ints, threshold: Floats) -> list[Extreme]:
    """The ends of each part of χ² ≤ `threshold[3, rival]`, whose first axis is its uncertainty.

    `parts` numbers the part of each facet. Each part has four goals: the least x, y, −x and −y.
    """
    radius, span = np.sqrt(threshold[::-1, None]), patches.lattice.span

    def entries(facets: Facets, goals: Ints) -> Floats:
        reach = radius - _EITHER_WAY * (facets.bend + patches.slack[facets.tiles.cell, None])
        return facets.form.turned(*_heading(goals[:, None])).entry(reach * abs(reach))

    def position(facets: Facets, goals: Ints, u: Floats) -> Floats:
        (axis, sign), rows = _heading(goals[:, None]), np.arange(len(goals))[:, None]
        half = facets.tiles.side[rows, axis] / 2
        centre = facets.tiles.corner[rows, axis] + half
        return np.where(u > 1, u, (sign * centre + half * np.minimum(u, 1)) / span[axis])

    # Only a facet that begins before some surely inner one is over can hold an end.
    low = facets.tiles.corner
    high, goals = low + facets.tiles.side, 4 * parts[:, None] + np.arange(4)
    inner = (np.sqrt(facets.form.least()[0]) + facets.bend <= radius[2]).all(axis=1)
    over = np.full(goals.max() + 1, np.inf)
    np.minimum.at(over, goals[inner], np.hstack([high, -low])[inner])
    rows, ways = np.nonzero(np.hstack([low, -high]) <= over[goals])

    bounds, best, cells = _search(
        patches, facets.take(rows), goals[rows, ways], lambda f, g: position(f, g, entries(f, g))
    )
    goals = np.arange(len(cells))
    axis, sign = _heading(goals[:, None])
    u = np.minimum(entries(best, goals)[1], 1)
    within = np.column_stack([(sign * u)[:, 0], best.form.turned(axis, sign).profile(u)[1][:, 0]])
    places = _places(patches, best, np.where(axis, within[:, ::-1], within))
    return list(map(Extreme, bounds.swapaxes(0, 1), places, cells))


def _heading(goals: Ints) -> tuple[Ints, Ints]:
    """The axis and the sign of what each goal makes least."""
    return goals & 1, 1 - (goals & 2)


def _places(patches: Patches, facets: Facets, within: Floats) -> Floats:
    units = facets.tiles.corner + facets.tiles.side * (within + 1) / 2
    return units / patches.lattice.span


def _search(
    patches: Patches, facets: Facets, goals: Ints, objective: Objective
) -> tuple[Floats, Facets, list[Ints]]:
    """For each goal: its bounds by [3, goal, rival], the quadratic's best facet, and its cells."""
    ceiling = np.full((goals.max() + 1, RIVALS), np.inf)
    rounds = []
    while True:
        values = objective(facets, goals)
        np.minimum.at(ceiling, goals, values[2])
        bent = facets.bend > np.clip(_SHARE * facets.spread, _FLATTEST, _FLAT)[:, None]
        is_open = (bent & (values[0] < ceiling[goals])).any(axis=1)
        rounds.append((facets, goals, values, ~is_open))
        if not is_open.any():
            break
        # Cutting only across the bend keeps a flat valley from multiplying its facets.
        x, y = np.log2(facets.bend_along[is_open] + 1e-100).T
        along_x = np.clip(np.round((_HALVINGS + (x - y) / 2) / 2), 0, _HALVINGS).astype(np.int64)
        pieces = 1 << np.column_stack([along_x, _HALVINGS - along_x])
        facets = patches.facets(facets.tiles.take(is_open).split(pieces))
        goals = goals[is_open].repeat(1 << _HALVINGS)

    all_facets, all_goals, all_values, all_closed = zip(*rounds, strict=True)
    goals, values = np.concatenate(all_goals), np.concatenate(all_values, axis=1)
    closed = np.flatnonzero(np.concatenate(all_closed))
    order = closed[np.lexsort([values[1, closed, 0], goals[closed]])]
    facets, goals, values = Facets.join(all_facets), goals[order], values[:, order]
    starts = np.searchsorted(goals, np.arange(len(ceiling)))
    bounds = np.minimum.reduceat(values, starts, axis=1)

    least = values[0].min(axis=1)
    close = (least <= bounds[2].max(axis=1)[goals]) & (least < np.inf)
    cells = np.split(facets.tiles.cell[order[close]], np.cumsum(close)[starts[1:] - 1])
    return bounds, facets.take(order[starts]), [np.unique(some) for some in cells]

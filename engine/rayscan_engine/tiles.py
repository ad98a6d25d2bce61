"""Pieces of cells. They resolve what is thinner than a cell, and cost no new points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rayscan_engine.forms import Form
from rayscan_engine.lattice import Floats, Ints


class Tiles(NamedTuple):
    """Rectangles, each within one cell."""

    cell: Ints
    corner: Floats
    """By [tile, axis], in lattice units"""
    side: Floats
    """Likewise; 0 along a fixed axis"""

    @property
    def divisible(self) -> np.ndarray:
        """Whether the halves of each would still have their corners on the lattice."""
        return self.side.max(axis=1) > 1

    def take(self, chosen: np.ndarray) -> "Tiles":
        """The tiles that an index or a mask picks."""
        return Tiles(*(field[chosen] for field in self))

    def split(self, pieces: Ints) -> "Tiles":
        """Cut each into `pieces[axis]` or `pieces[tile, axis]`, the same number for all."""
        count, pieces = pieces.prod(axis=-1).max(), pieces[..., None, :]
        steps = np.stack(np.divmod(np.arange(count), pieces[..., 1]), axis=-1)
        side = self.side[:, None] / pieces
        corner = (self.corner[:, None] + side * steps).reshape(-1, 2)
        return Tiles(self.cell.repeat(count), corner, side[:, 0].repeat(count, axis=0))

    @staticmethod
    def join(parts: Sequence["Tiles"]) -> "Tiles":
        """All these tiles, in order."""
        return Tiles(*map(np.concatenate, zip(*parts, strict=True)))


class Facets(NamedTuple):
    """Tiles, with the residuals of each rival made linear on them."""

    tiles: Tiles
    form: Form
    """By [tile, rival]"""
    bend: Floats
    """How far the residuals are from linear, at most, by [tile, rival]"""
    bend_along: Floats
    """How much of that is due to each axis, by [tile, axis]"""
    spread: Floats
    """How far the rivals' residuals are from the quadratic's, at most"""

    def take(self, chosen: np.ndarray) -> "Facets":
        """The facets that an index or a mask picks."""
        tiles, form, *others = self
        return Facets(
            tiles.take(chosen), Form(*(x[chosen] for x in form)), *(x[chosen] for x in others)
        )

    @staticmethod
    def join(parts: Sequence["Facets"]) -> "Facets":
        """All these facets, in order."""
        tiles, forms, *others = zip(*parts, strict=True)
        form = Form(*map(np.concatenate, zip(*forms, strict=True)))
        return Facets(Tiles.join(tiles), form, *map(np.concatenate, others))

    def shortest(self) -> Floats:
        """A lower bound on √χ², by [tile, rival]."""
        return np.sqrt(self.form.least()[0]) - self.bend

    def longest(self) -> Floats:
        """An upper bound on √χ², by [tile, rival]."""
        return np.sqrt(self.form.greatest()) + self.bend

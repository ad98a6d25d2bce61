"""The stored points of one model, and their fit to one combination of data."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rayscan.common.arrays import Floats, Ints
from rayscan.common.errors import InputError
from rayscan.likelihood.joint import Likelihood
from rayscan.likelihood.profile import Profile
from rayscan.scans.box import Box
from rayscan.scans.profiling import Nodes
from rayscan.scans.record import NEEDS_ALL_ERRORS
from rayscan_engine.lattice import Lattice
from rayscan_engine.mesh import IncompleteMesh, Mesh
from rayscan_engine.regions import Part, Reach
from rayscan_engine.surface import Surface

LOW, HIGH = 0, 1
_STEP = 1e-4  # in the unit square


@dataclass(frozen=True)
class ModelPoints:
    """The `rows` of a scan that belong to one model."""

    name: str
    rows: Ints
    columns: Mapping[str, np.ndarray]
    """Of these rows alone"""
    box: Box
    nodes: Nodes
    """Those of the box that have not been selected away"""
    finished: bool
    stored: int
    """How many points the store has"""

    def mesh(self, lattice: Lattice) -> Mesh:
        """The cells that the points make up."""
        try:
            return Mesh(lattice, self.columns["lattice_key"])
        except IncompleteMesh:
            raise NotCovered(
                f"The scan has not covered the box of {self.name!r} yet. Wait for it, or resume it."
            ) from None

    @functools.cached_property
    def values(self) -> dict[str, Floats]:
        """The parameters that have no nodes, at each point."""
        return self.box.values(self.box.lattice.position(self.columns["lattice_key"]))

    def profile(self, likelihood: Likelihood) -> Profile:
        """Each point at the best values of its profiled parameters."""
        if not set(likelihood.needs) <= self.columns.keys():
            raise InputError(NEEDS_ALL_ERRORS)
        return self.nodes.profile(likelihood, {**self.values, **self.columns})

    def check_whole(self) -> None:
        """Refuse points that are not just those of the store."""
        if len(self.rows) < self.stored:
            raise InputError(
                f"Some points of {self.name!r} have been selected away, but Δχ² is measured over "
                "the whole box. Select only by model here, and select from the result."
            )
        if len(self.rows) > self.stored:
            raise InputError(
                f"{self.name!r} has more points than its store, as if scans had been joined. "
                "Analyse each scan on its own, and join the results."
            )


class NotCovered(InputError):
    """A model's first generation of points is not complete."""


class Fit:
    """χ² over a model's box, or over one line of it."""

    def __init__(self, points: ModelPoints, likelihood: Likelihood, box: Box) -> None:
        points.check_whole()
        self.points, self.box = points, box
        self.mesh = points.mesh(box.lattice)
        self.profile = points.profile(likelihood)
        self.surface = Surface(self.mesh, self.profile.residuals)
        self._regions: dict[float, Region] = {}

    @functools.cached_property
    def delta_chi2(self) -> Floats:
        """At each of the model's points."""
        return np.square(self.profile.residuals).sum(axis=-1) - self.surface.minimum.chi2

    def delta_chi2_on(self, values: Sequence[Floats]) -> Floats:
        """On the grid of these values along the box's `plane`."""
        chi2 = self.surface.chi2(self.box.places(values))
        return np.maximum(chi2 - self.surface.minimum.chi2, 0).reshape([len(x) for x in values])

    def slope(self, place: Floats, side: int) -> float:
        """The derivative of χ² along a side of the unit square."""
        around = np.clip(place + np.outer([-_STEP, _STEP], np.arange(2) == side), 0, 1)
        return (np.diff(self.surface.chi2(around)) / np.diff(around[:, side])).item()

    def region(self, level: float) -> "Region":
        """Where Δχ² is at most `level`."""
        if level not in self._regions:
            self._regions[level] = Region(self, level, self.surface.parts(level))
        return self._regions[level]

    def best_values(self, name: str) -> Floats:
        """Any parameter at each point: if it is profiled, the value that fits best."""
        for axis, places in zip(self.points.nodes.profiled, self.profile.places.T, strict=True):
            if axis.name == name:
                return axis.value(places)
        if name in self.points.values:
            return self.points.values[name]
        return np.full(len(self.points.rows), self.points.nodes.values[name][0])

    def value_at(self, name: str, place: Floats) -> float:
        """Any parameter at one place in the unit square."""
        if name not in self.points.nodes.values:
            return float(self.box.values(place)[name])
        value = self.mesh.interpolate(self.best_values(name)[:, None], place[None]).item()
        nodes = self.points.nodes.values[name]
        return float(np.clip(value, nodes.min(), nodes.max()))

    @functools.cached_property
    def flags(self) -> np.ndarray:
        """Those of each point, at the nodes nearest to its best fit."""
        flags = self.points.columns.get("flags")
        if flags is None:
            return np.zeros(len(self.points.rows), dtype=np.int8)
        backgrounds = self.points.nodes.backgrounds
        nearest = [
            abs(np.nan_to_num(self.best_values(name))[:, None] - nodes).argmin(axis=1)
            for name, nodes in backgrounds.items()
        ]
        flags = flags.reshape(len(flags), *map(len, backgrounds.values()))
        return flags[np.arange(len(flags)), *nearest]


@dataclass(frozen=True)
class Region:
    """The separate parts of the box where Δχ² is at most `level`."""

    fit: Fit
    level: float
    parts: Sequence[Part]

    def reach(self, side: int, end: int) -> Reach:
        """How far it goes along a side of the lattice, towards its `LOW` or its `HIGH` end."""
        reaches = [(part.low, part.high)[end][side] for part in self.parts]
        return (min, max)[end](reaches, key=lambda reach: reach.place[side])

    def is_cut(self, side: int, end: int) -> bool:
        """Whether it goes all the way to that end of the box."""
        return bool(self.reach(side, end).place[side] == end)

    def bound(self, side: int, end: int) -> tuple[float, float]:
        """The parameter's outermost value there, and its numerical error."""
        axis, reach = self.fit.box.refined[side], self.reach(side, end)
        value, error = float(axis.value(reach.place[side])), reach.error
        if not self.is_cut(side, end):
            error = math.hypot(error, self._between_nodes(reach.place, side))
        return value, error * axis.width * (value if axis.parameter.logarithmic else 1)

    def _between_nodes(self, place: Floats, side: int) -> float:
        """How far the interpolation along profiled parameters may move an end that lies there."""
        fit = self.fit
        both = np.array([place, fit.surface.minimum.place])
        doubt = np.nan_to_num(fit.mesh.interpolate(fit.profile.error, both)).sum(axis=1).mean()
        slope, cell = abs(fit.slope(place, side)), fit.mesh.locate(both)[0]
        return min(abs(doubt) / slope, fit.mesh.size[cell, side]) if slope > 0 else 0.0

    @functools.cached_property
    def cells(self) -> np.ndarray:
        """Which cells of the mesh it enters, or may enter beside points that have no result."""
        fit = self.fit
        entered = np.asarray((fit.delta_chi2[fit.mesh.points] <= self.level).any(axis=(1, 2)))
        for part in self.parts:
            entered[part.cells] = True
        return entered

"""The stored points of one model, and their fit to one combination of data."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rayscan.common.arrays import Floats, Ints
from rayscan.common.errors import InputError
from rayscan.likelihood.joint import NEEDS, Likelihood
from rayscan.likelihood.profile import Profile, profile
from rayscan.scans.axes import Axes
from rayscan_engine.lattice import Lattice
from rayscan_engine.mesh import IncompleteMesh, Mesh
from rayscan_engine.surface import Surface

_ROWS_AT_ONCE = 32768  # bounds the memory


@dataclass(frozen=True)
class ModelPoints:
    """The `rows` of a scan's `columns` that belong to one model."""

    name: str
    rows: Ints
    columns: Mapping[str, np.ndarray]
    axes: Axes
    finished: bool
    whole: bool
    """Whether no stored point has been selected away"""

    def mesh(self, lattice: Lattice) -> Mesh:
        """The cells that the points make up."""
        try:
            return Mesh(lattice, self.columns["lattice_key"][self.rows])
        except IncompleteMesh:
            raise NotCovered(
                f"The scan has not covered the box of {self.name!r} yet. Wait for it, or resume it."
            ) from None

    def profile(self, likelihood: Likelihood) -> Profile:
        """Each point at its best Ω_b h²."""
        parts = []
        for rows in np.array_split(self.rows, len(self.rows) // _ROWS_AT_ONCE + 1):
            predictions = {name: self.columns[name][rows] for name in NEEDS}
            parts.append(profile(likelihood, predictions, self.columns["omega_b_h2"]))
        return Profile(*map(np.concatenate, zip(*parts, strict=True)))


class NotCovered(InputError):
    """A model's first generation of points is not complete."""


class Fit:
    """χ² over a model's box, or over one line of it."""

    def __init__(self, points: ModelPoints, likelihood: Likelihood, lattice: Lattice) -> None:
        if not points.whole:
            raise InputError(
                f"Some points of {points.name!r} have been selected away, but Δχ² is measured over "
                "the whole box. Select only by model here, and select from the result."
            )
        self.points, self.axes, self.lattice = points, points.axes, lattice
        self.mesh = points.mesh(lattice)
        self.profile = points.profile(likelihood)
        self.surface = Surface(self.mesh, self.profile.residuals)

    @functools.cached_property
    def delta_chi2(self) -> Floats:
        """At each of the model's points."""
        return np.square(self.profile.residuals).sum(axis=-1) - self.surface.minimum.chi2

    def delta_chi2_on(self, m_chi: Floats, delta_n_nu: Floats) -> Floats:
        """By [m_chi, ΔNν], for values inside the box."""
        chi2 = self.surface.chi2(self.axes.places(m_chi, delta_n_nu))
        return np.maximum(chi2 - self.surface.minimum.chi2, 0).reshape(len(m_chi), -1)

    def parameters(self, place: Floats) -> tuple[float, float]:
        """(m_chi, ΔNν) at a place in the unit square."""
        return float(self.axes.mass(place[0])), float(self.axes.radiation(place[1]))

"""The pipeline for one model: background, weak rates, network, and checks on the result."""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rayscan.background.baths import members
from rayscan.background.evolution import Background, solve_background
from rayscan.background.history import ThermalHistory
from rayscan.background.n_eff import n_eff
from rayscan.common.arrays import Floats
from rayscan.common.errors import RayscanError
from rayscan.common.numerics.kernel_cache import first_use
from rayscan.models.constants import OMEGA_B_H2
from rayscan.models.domain import out_of_range
from rayscan.models.sectors import DarkSector
from rayscan.predictions.nucleosynthesis import Yields, nucleosynthesis, observed
from rayscan.predictions.physics import Physics
from rayscan.predictions.variables import FAILED, OK, OUT_OF_RANGE, Results
from rayscan.weak.rates import Corrections
from rayscan.weak.table import weak_rates

_RETRIES = 2

Point = Mapping[str, float]
"""A value for each of a model's parameters but Ω_b h², on which no background depends."""


class SolverError(RayscanError):
    """A point failed the solver's checks on every grid."""


class Solution(NamedTuple):
    """One point, at several Ω_b h²."""

    background: Background
    history: ThermalHistory
    weak: Floats
    """Rates [1/τ_n] by [node, direction]"""
    yields: Yields
    n_eff: float
    flags: int
    """Bits for `models.mediators.FLAGS`"""


class Solver:
    """Solves points of one model. The caches behind it are shared by all solvers."""

    def __init__(
        self,
        model: DarkSector,
        physics: Physics,
        halvings: int = 0,
        corrections: Corrections = Corrections(),  # noqa: B008
    ) -> None:
        self._model = model
        self._physics = physics
        self._halvings = halvings
        self._corrections = corrections

    def solve(self, point: Point, omega_b_h2: Floats) -> Solution:
        """The solution on the coarsest grid where it passes its checks."""
        for halvings in range(self._halvings, self._halvings + _RETRIES + 1):
            solution = self._solve_on_grid(point, omega_b_h2, halvings)
            fault = solution.yields.fault
            if math.isnan(solution.n_eff):
                fault = "the neutrino temperature did not converge"
            if fault is None:
                return solution
        raise SolverError(fault)

    def predict(self, points: Mapping[str, Floats], omega_b_h2: Floats) -> Results:
        """Solve the points, each at the Ω_b h² by [node], or at its own by [point, node]."""
        columns = [values.tolist() for values in points.values()]
        count = len(columns[0])
        baryons = np.broadcast_to(omega_b_h2, (count, omega_b_h2.shape[-1]))
        status, flags = np.full(count, OK, dtype=np.int8), np.zeros(count, dtype=np.int8)
        radiation, reasons = np.full(count, np.nan), {}
        yields: list[Yields | None] = [None] * count
        for index, values in enumerate(zip(*columns, strict=True)):
            point = dict(zip(points, values, strict=True))
            if reason := out_of_range(self._model, point):
                status[index], reasons[index] = OUT_OF_RANGE, reason
                continue
            try:
                solution = self.solve(point, baryons[index])
            except SolverError as error:
                status[index], reasons[index] = FAILED, str(error)
            else:
                radiation[index], flags[index] = solution.n_eff, solution.flags
                yields[index] = solution.yields._replace(trajectories=[])
        nuclei = observed(yields, baryons.shape[1], self._physics)
        return Results({"n_eff": radiation, **nuclei, "flags": flags}, status, reasons)

    def _solve_on_grid(self, point: Point, omega_b_h2: Floats, halvings: int) -> Solution:
        species = self._model.at(point).present
        baths = members(species, "plasma"), members(species, "neutrinos")
        delta_n_nu = point["delta_n_nu"]
        background = solve_background(*baths, point.get("m_chi", 1.0), delta_n_nu, halvings)
        history = ThermalHistory(
            halvings,
            background.log_t_ratio,
            np.zeros_like(background.duration),
            background.duration,
            background.compression,
        )
        weak = weak_rates(history, point.get("xi_nu", 0.0), self._corrections)
        yields = nucleosynthesis(history, weak, omega_b_h2, self._physics)
        radiation = float(n_eff(background.late_t_ratio, delta_n_nu))
        return Solution(background, history, weak, yields, radiation, 0)


@functools.cache
def warm_up() -> None:
    """Compile the kernels, or load them from disk."""
    with first_use():
        Solver(DarkSector(), Physics()).solve({"delta_n_nu": 0.0}, np.array([OMEGA_B_H2]))

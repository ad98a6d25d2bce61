"""The pipeline for one model: background, weak rates, network, and checks on the result."""

import functools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from rayscan.background.expansion import Background, BackgroundError, solve_background
from rayscan.background.grid import temperature_grid
from rayscan.background.history import ThermalHistory
from rayscan.common.arrays import Floats
from rayscan.common.errors import RayscanError
from rayscan.common.numerics.kernel_cache import first_use
from rayscan.models.constants import OMEGA_B_H2
from rayscan.models.domain import MOST_DILUTION, T_DILUTION, OutOfRangeError, out_of_range
from rayscan.models.mediators import Mediator
from rayscan.models.sectors import DarkSector
from rayscan.predictions.nucleosynthesis import Yields, nucleosynthesis, observed
from rayscan.predictions.physics import Physics
from rayscan.predictions.variables import FAILED, OK, OUT_OF_RANGE, Results
from rayscan.weak.rates import Corrections
from rayscan.weak.table import weak_rates

_MOST_HALVINGS = 3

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
        if reason := out_of_range(self._model, point):
            raise OutOfRangeError(reason)
        for halvings in range(self._halvings, max(self._halvings + 1, _MOST_HALVINGS) + 1):
            try:
                solution = self._solve_on_grid(point, omega_b_h2, halvings)
            except BackgroundError as error:
                fault: str | None = str(error)
            else:
                if (fault := solution.yields.fault) is None:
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
            try:
                solution = self.solve(dict(zip(points, values, strict=True)), baryons[index])
            except OutOfRangeError as error:
                status[index], reasons[index] = OUT_OF_RANGE, str(error)
            except SolverError as error:
                status[index], reasons[index] = FAILED, str(error)
            else:
                radiation[index], flags[index] = solution.n_eff, solution.flags
                yields[index] = solution.yields._replace(trajectories=[])
        nuclei = observed(yields, baryons.shape[1], self._physics)
        return Results({"n_eff": radiation, **nuclei, "flags": flags}, status, reasons)

    def _solve_on_grid(self, point: Point, omega_b_h2: Floats, halvings: int) -> Solution:
        m_chi, xi_nu = point.get("m_chi", 1.0), point.get("xi_nu", 0.0)
        model = self._model.at(point)
        background = solve_background(model, m_chi, point["delta_n_nu"], xi_nu, halvings)
        history = background.history
        if model.mediator:
            _check_dilution(history)
        weak = weak_rates(history, xi_nu, self._corrections)
        yields = nucleosynthesis(history, weak, omega_b_h2, self._physics)
        return Solution(background, history, weak, yields, background.n_eff, background.flags)


def _check_dilution(history: ThermalHistory) -> None:
    rising = temperature_grid(history.halvings).temperature[::-1]
    if np.interp(T_DILUTION, rising, history.compression[::-1]) > MOST_DILUTION:
        raise OutOfRangeError(
            f"entropy that is released after nucleosynthesis dilutes the baryons over "
            f"{MOST_DILUTION:g}-fold, so that they were too dense for the nuclear network"
        )


def warm_up(models: Iterable[DarkSector] = ()) -> None:
    """Compile the kernels, and those that only these models need, or load them from disk."""
    _first_call("kernels", None)
    if any(model.mediator for model in models):
        _first_call("mediator kernels", Mediator("b-l", 10.0, g=1e-10))


@functools.cache
def _first_call(group: str, mediator: Mediator | None) -> None:
    with first_use(group):
        solver = Solver(DarkSector(mediator=mediator), Physics())
        solver.solve({"delta_n_nu": 0.0}, np.array([OMEGA_B_H2]))

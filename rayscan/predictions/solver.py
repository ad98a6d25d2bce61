"""The pipeline for one model: background, weak rates, network, and checks on the result."""

import functools
import math
from typing import NamedTuple

import numpy as np

from rayscan.arrays import Floats
from rayscan.background.baths import members
from rayscan.background.evolution import Background, solve_background
from rayscan.background.grid import temperature_grid
from rayscan.background.n_eff import n_eff
from rayscan.constants import CRITICAL_DENSITY_OVER_H2, HBAR_C, OMEGA_B_H2, T_CMB
from rayscan.errors import RayscanError
from rayscan.models import DarkSector
from rayscan.network.ensemble import CENTRAL, MEMBERS, solve_network, truncation_error
from rayscan.network.nuclides import INDEX, NUCLIDES
from rayscan.network.rates import nuclear_rates
from rayscan.numerics.kernel_cache import first_use
from rayscan.predictions.physics import Physics
from rayscan.weak.rates import Corrections
from rayscan.weak.table import weak_rates, weak_table

# Ω_b h² counts the mass of today's atoms, of which helium holds this fraction of the nucleons.
_HELIUM = 0.247
_BARYON_MASS = (1 - _HELIUM) * NUCLIDES["p"].atomic_mass + _HELIUM * NUCLIDES["⁴He"].atomic_mass / 4
_NUCLEONS = np.array([nuclide.nucleons for nuclide in NUCLIDES.values()], dtype=float)

_BARYON_TOLERANCE = 1e-9
_DEUTERIUM_TOLERANCE = 1e-4
_RETRIES = 2


class SolverError(RayscanError):
    """A point failed the solver's checks on every grid."""


class Solution(NamedTuple):
    """One (m_chi, ΔNν), at several Ω_b h²."""

    halvings: int
    """Of the temperature grid on which it was found"""
    background: Background
    weak: Floats
    """Rates [1/τ_n] by [node, direction]"""
    trajectories: list[Floats]
    """For each Ω_b h², Y by [node, nuclide]"""
    final: Floats
    """Y by [Ω_b h², nuclide, member of the ensemble]"""


class Solver:
    """Solves points of one model. The caches behind it are shared by all solvers."""

    def __init__(
        self,
        model: DarkSector,
        physics: Physics,
        halvings: int = 0,
        corrections: Corrections = Corrections(),  # noqa: B008
    ) -> None:
        self._plasma = members(model.present, "plasma")
        self._neutrinos = members(model.present, "neutrinos")
        self._physics = physics
        self._halvings = halvings
        self._corrections = corrections

    def solve(self, m_chi: float, delta_n_nu: float, omega_b_h2: Floats) -> Solution:
        """The solution on the coarsest grid where it passes its checks."""
        for halvings in range(self._halvings, self._halvings + _RETRIES + 1):
            solution = self._solve_on_grid(m_chi, delta_n_nu, omega_b_h2, halvings)
            fault = _fault(solution)
            if fault is None:
                return solution
        raise SolverError(fault)

    def predict(
        self, m_chi: Floats, delta_n_nu: Floats, omega_b_h2: Floats
    ) -> tuple[dict[str, Floats], dict[int, str]]:
        """Predictions by [point, Ω_b h²], and the reasons of the failed points, which are NaN."""
        t_ratio = np.full(len(m_chi), np.nan)
        final = np.full((len(m_chi), len(omega_b_h2), len(NUCLIDES), MEMBERS), np.nan)
        failures = {}
        for point, parameters in enumerate(zip(m_chi.tolist(), delta_n_nu.tolist(), strict=True)):
            try:
                solution = self.solve(*parameters, omega_b_h2)
            except SolverError as error:
                failures[point] = str(error)
            else:
                t_ratio[point], final[point] = solution.background.late_t_ratio, solution.final
        return {"n_eff": n_eff(t_ratio, delta_n_nu), **_with_covariance(final)}, failures

    def _solve_on_grid(
        self, m_chi: float, delta_n_nu: float, omega_b_h2: Floats, halvings: int
    ) -> Solution:
        background = solve_background(self._plasma, self._neutrinos, m_chi, delta_n_nu, halvings)
        weak = weak_rates(weak_table(halvings, self._corrections), background.log_t_ratio)
        nuclear = nuclear_rates(self._physics.rates, halvings)
        density = _baryon_density(halvings) * background.compression
        lifetime = self._physics.tau_n, self._physics.sigma_tau_n
        final = np.empty((len(omega_b_h2), len(NUCLIDES), MEMBERS))
        trajectories = [
            solve_network(nuclear, weak, background.duration, omega * density, *lifetime, out)
            for omega, out in zip(omega_b_h2, final, strict=True)
        ]
        return Solution(halvings, background, weak, trajectories, final)


@functools.cache
def warm_up() -> None:
    """Compile the kernels, or load them from disk."""
    with first_use():
        Solver(DarkSector(), Physics()).solve(1.0, 0.0, np.array([OMEGA_B_H2]))


def abundances(final: Floats) -> dict[str, Floats]:
    """What is observed today, from Y by [..., nuclide, member]: t and ⁷Be have decayed."""
    y = {name: final[..., INDEX[name], :] for name in NUCLIDES}
    return {
        "y_p": 4 * y["⁴He"],
        "d_h": y["d"] / y["p"],
        "he3_h": (y["³He"] + y["t"]) / y["p"],
        "li7_h": (y["⁷Li"] + y["⁷Be"]) / y["p"],
    }


def shifts(values: Floats) -> Floats:
    """How far each raised rate moves an abundance, from its values by [..., member]."""
    return values[..., CENTRAL + 1 :] - values[..., CENTRAL, None]


def _with_covariance(final: Floats) -> dict[str, Floats]:
    """The central abundances, and the covariance of arXiv:2109.03246, Appendix B."""
    ensemble = abundances(final)
    helium, deuterium = shifts(ensemble["y_p"]), shifts(ensemble["d_h"])
    return {
        **{name: values[..., CENTRAL].copy() for name, values in ensemble.items()},
        "sigma_y_p": np.sqrt((helium**2).sum(axis=-1)),
        "sigma_d_h": np.sqrt((deuterium**2).sum(axis=-1)),
        "cov_y_p_d_h": (helium * deuterium).sum(axis=-1),
    }


@functools.cache
def _baryon_density(halvings: int) -> Floats:
    """n_B [1/cm³] at the nodes, for Ω_b h² = 1 and a = T_CMB / Tγ."""
    today = CRITICAL_DENSITY_OVER_H2 / _BARYON_MASS / HBAR_C**3
    return today * (temperature_grid(halvings).temperature / T_CMB) ** 3


def _fault(solution: Solution) -> str | None:
    """Why a solution cannot be trusted, if so. Each test is written so that NaN fails it."""
    if math.isnan(solution.background.late_t_ratio):
        return "the neutrino temperature did not converge"
    if not abs(_NUCLEONS @ solution.final - 1).max() < _BARYON_TOLERANCE:
        return "baryon number is not conserved"
    if not all(truncation_error(y) < _DEUTERIUM_TOLERANCE for y in solution.trajectories):
        return "deuterium burns too fast for the finest temperature grid"
    return None

"""Weak rates over (Tγ, Tν): tabulated once, then read along each model's own Tν(Tγ)."""

import functools
import math
from typing import NamedTuple

import numpy as np

from rayscan.background.grid import temperature_grid
from rayscan.background.history import ThermalHistory
from rayscan.common.arrays import Floats, Ints
from rayscan.common.numerics.jit import kernel
from rayscan.weak.rates import (
    N_TO_P,
    P_TO_N,
    Corrections,
    decay_integral,
    lepton_factor,
    neutrino_factor,
)

# Above this [MeV], the expansion in T over the nucleon mass fails, and is left out. Neutrons and
# protons are in equilibrium until far below it, so no abundance depends on these rates.
T_RECOIL = 10.0

# Tν / Tγ from 0.15 to 5 covers the entropy of the most species that a model may have.
_LOG_LOWEST_RATIO, _LOG_STEP, _COLUMNS = math.log(0.15), 0.04, 89
_STENCIL = 6
# Lagrange's polynomials through 0 … 5, as coefficients of the offset from 2, by [node, power].
_LAGRANGE = np.linalg.inv(np.vander(np.arange(_STENCIL) - 2.0)).T.copy()


class WeakTable(NamedTuple):
    """Rates [1/τ_n] at each node of the grid, for a band of Tν around Tγ."""

    rates: Floats
    """By [node, column, direction], n → p first. Columns are equal steps in ln Tν."""
    log_first_ratio: Floats
    """ln(Tν / Tγ) in each node's first column"""


@functools.cache
def weak_table(halvings: int, corrections: Corrections) -> WeakTable:
    """The table for the temperature grid."""
    t_gamma = temperature_grid(halvings).temperature
    hot = t_gamma > T_RECOIL
    parts = [
        _tabulate(t_gamma[hot], corrections._replace(finite_mass=False)),
        _tabulate(t_gamma[~hot], corrections),
    ]
    return WeakTable(*map(np.concatenate, zip(*parts, strict=True)))


def _tabulate(t_gamma: Floats, corrections: Corrections) -> WeakTable:
    # All nodes draw their columns from one ladder of Tν, whose integrands they then share.
    first: Ints = np.floor((np.log(t_gamma) + _LOG_LOWEST_RATIO) / _LOG_STEP).astype(np.int64)
    t_nu = np.exp(_LOG_STEP * np.arange(first.min(), first.max() + _COLUMNS))
    rates = np.empty((len(t_gamma), _COLUMNS, 2))
    for index, direction in enumerate((N_TO_P, P_TO_N)):
        leptons = lepton_factor(direction, t_gamma, corrections)
        neutrinos = neutrino_factor(direction, t_nu, corrections)
        for node, start in enumerate(first - first.min()):
            # Unlike a matrix product, einsum rounds alike for any number of threads.
            band = neutrinos[start : start + _COLUMNS]
            rates[node, :, index] = np.einsum("ct,t->c", band, leptons[node])
    return WeakTable(rates / decay_integral(corrections), _LOG_STEP * first - np.log(t_gamma))


def weak_rates(history: ThermalHistory, xi_nu: float, corrections: Corrections) -> Floats:
    """Rates [1/τ_n] by [node, direction] along a history; NaN off the table."""
    return _read(weak_table(history.halvings, corrections), history.log_t_ratio)


@kernel
def _read(table: WeakTable, log_t_ratio: Floats) -> Floats:
    """Rates [1/τ_n] by [node, direction] along a history of ln(Tν / Tγ); NaN off the table."""
    rates = np.zeros((len(log_t_ratio), 2))
    for node in range(len(log_t_ratio)):
        place = (log_t_ratio[node] - table.log_first_ratio[node]) / _LOG_STEP
        if not 2 <= place < _COLUMNS - 3:
            rates[node, 0] = rates[node, 1] = math.nan
            continue
        column = int(place)
        for i in range(_STENCIL):
            weight = 0.0
            for power in range(_STENCIL):
                weight = weight * (place - column) + _LAGRANGE[i, power]
            for direction in range(2):
                rates[node, direction] += weight * table.rates[node, column - 2 + i, direction]
    return rates

"""The weak rates along a history, for any temperature and chemical potential of the neutrinos.

A rate is linear in the neutrinos' occupation f. So the integrals over the lepton, which depend on
Tγ alone, are done once, and leave a weight for f at each rung of a ladder of energies.
"""

import functools
from typing import NamedTuple

import numpy as np

from rayscan.background.grid import temperature_grid
from rayscan.background.history import ThermalHistory
from rayscan.common.arrays import Floats, Ints
from rayscan.common.numerics.elementary import exp_and_expm1
from rayscan.common.numerics.jit import kernel
from rayscan.common.numerics.splines import lagrange_weights
from rayscan.models.constants import M_ELECTRON
from rayscan.weak.rates import (
    N_TO_P,
    P_TO_N,
    Corrections,
    decay_integral,
    lepton_factor,
    neutrino_energy,
    neutrino_factor,
)

_LOWEST_ENERGY, _LOG_STEP, _RUNGS, _STENCIL = 1e-3, 0.125, 134, 8
_LADDER = _LOWEST_ENERGY * np.exp(_LOG_STEP * np.arange(_RUNGS))  # MeV
# What is interpolated is f times this power of the energy, as the integrands hold it.
_POWER = 4
_EMPTY = 60.0  # (E − μ)/T, above which f is left out

_NEUTRINOS, _ANTINEUTRINOS, _BOTH = range(3)


class WeakTable(NamedTuple):
    """Rates [1/τ_n] at the nodes of the temperature grid. The direction n → p comes first."""

    vacuum: Floats
    """Without neutrinos, by [direction, node]"""
    weights: Floats
    """Of f, by [neutrinos or antineutrinos or both, rung, direction, node]"""


def weak_rates(history: ThermalHistory, xi_nu: float, corrections: Corrections) -> Floats:
    """Rates [1/τ_n] by [node, direction] along a history, with the lepton asymmetry `xi_nu`."""
    table = weak_table(history.halvings, corrections)
    coldness = np.exp(-history.log_t_ratio) / temperature_grid(history.halvings).temperature
    rates = table.vacuum.copy()
    if xi_nu:
        _add_neutrinos(rates, table.weights[_NEUTRINOS], coldness, history.degeneracy + xi_nu)
        _add_neutrinos(rates, table.weights[_ANTINEUTRINOS], coldness, history.degeneracy - xi_nu)
    else:
        _add_neutrinos(rates, table.weights[_BOTH], coldness, history.degeneracy + 0.0)
    return rates.T.copy()


@kernel
def _add_neutrinos(rates: Floats, weights: Floats, coldness: Floats, degeneracy: Floats) -> None:
    """Add the effect of a Fermi-Dirac spectrum, with 1/Tν [1/MeV] and μ/Tν at each node."""
    warm = len(coldness)  # the nodes beyond have no neutrinos at this rung's energy
    for rung in range(len(weights)):
        energy = _LADDER[rung]
        while warm > 0 and energy * coldness[warm - 1] - degeneracy[warm - 1] > _EMPTY:
            warm -= 1
        for node in range(warm):
            exponent = energy * coldness[node] - degeneracy[node]
            f = 1 / (1 + exp_and_expm1(min(exponent, 500.0))[0])
            rates[0, node] += weights[rung, 0, node] * f
            rates[1, node] += weights[rung, 1, node] * f


@functools.cache
def weak_table(halvings: int, corrections: Corrections) -> WeakTable:
    """The table for the temperature grid."""
    t_gamma = temperature_grid(halvings).temperature
    vacuum, weights = np.empty((2, len(t_gamma))), np.zeros((3, _RUNGS, 2, len(t_gamma)))
    for index, direction in enumerate((N_TO_P, P_TO_N)):
        energy = neutrino_energy(direction)
        leptons = lepton_factor(direction, t_gamma, corrections) / decay_integral(corrections)
        # A neutrino that is absorbed counts with f, and one that is emitted with 1 − f.
        emitted = energy < 0
        empty = neutrino_factor(direction, (1.0 * emitted, 0.0, 0.0), corrections)
        vacuum[index] = np.einsum("te,ten->n", empty, leptons)

        first, (f, slope, curvature) = _interpolation(abs(energy))
        sign = np.where(emitted, -1, 1)
        shares = neutrino_factor(direction, (sign * f, slope, sign * curvature), corrections)
        particle = np.where(emitted == (direction == N_TO_P), _ANTINEUTRINOS, _NEUTRINOS)
        for kind, rung in sorted({*zip(particle.tolist(), first.tolist(), strict=True)}):
            chosen = (particle == kind) & (first == rung)
            # Unlike a matrix product, einsum rounds alike for any number of threads.
            part = np.einsum("tse,ten->sn", shares[..., chosen], leptons[:, chosen])
            weights[kind, rung : rung + _STENCIL, index] += part
    weights[_BOTH] = weights[_NEUTRINOS] + weights[_ANTINEUTRINOS]
    return WeakTable(vacuum, weights)


def _interpolation(energy: Floats) -> tuple[Ints, tuple[Floats, Floats, Floats]]:
    """For energies [mₑ], a first rung, and the weights of f, f′ and f″ by [rung from it, energy]."""
    energy = np.maximum(energy, _LADDER[_STENCIL // 2] / M_ELECTRON)
    place = np.log(energy * M_ELECTRON / _LOWEST_ENERGY) / _LOG_STEP
    first = place.astype(np.int64) - (_STENCIL // 2 - 1)
    rungs = np.arange(_STENCIL)[:, None]

    def weights(factor: float) -> Floats:
        offset = place - first + np.log(factor) / _LOG_STEP
        return lagrange_weights(offset, _STENCIL) * np.exp(_POWER * _LOG_STEP * (rungs - offset))

    step = 2e-4
    below, at, above = weights(1 - step), weights(1), weights(1 + step)
    width = step * energy
    return first, (at, (above - below) / (2 * width), (above - 2 * at + below) / width**2)

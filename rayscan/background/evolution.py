"""The background's equations, stepped down a grid in Tγ: backward differences, Newton's method.

One source serves every model. Without a mediator, the compiler leaves out all that concerns one.
"""

import math
from typing import NamedTuple

import numpy as np

from rayscan.background import mediator
from rayscan.background.baths import NEUTRINO_ENERGY, NEUTRINO_ENTROPY, dark_gas
from rayscan.background.equations import Node, Sector, State, Triple, state_at
from rayscan.background.mediator import Spectrum
from rayscan.common.arrays import Floats
from rayscan.common.numerics import bdf
from rayscan.common.numerics.jit import inlined, kernel

LOG_T_RATIO, DEGENERACY, HUBBLE, STRETCH, LOG_VOLUME, X_ENERGY, X_NUMBER, X_HEAT = range(8)
"""The rows of `Run.columns`: those of `State`, −d ln a / d ln Tγ, ln(aTγ)³, the ρ / Tγ⁴ and
n / Tγ³ of the mediator, and the share of the neutrinos' energy that it gave them in the step."""

_ITERATIONS, _TOLERANCE, _CLOSE, _LARGEST_SHIFT = 60, 1e-10, 1e-7, 0.25
_NUDGE = -1e-8  # for derivatives; downwards, away from the pole of f_eq at E = 2μν
_GONE = 1e-9  # a mediator's share of either bath's energy, and of its heating


class Plasma(NamedTuple):
    """The standard plasma at the nodes of a grid, in units of Tγ."""

    temperature: Floats
    cooling: Floats
    log_temperature: Floats
    energy: Floats
    entropy: Floats
    heat_capacity: Floats
    annihilation: Floats
    scattering: Floats


class Run(NamedTuple):
    """One pass down a grid, with a³ = 1 / s for both baths together at the first node."""

    columns: Floats
    """By [quantity, node]"""
    last: int
    """The node where it ended"""
    plasma_entropy: float
    """ln(s_plasma a³) there; NaN if that node has no solution"""
    neutrino_entropy: float
    """ln(sν a³) there"""


@kernel
def evolve(
    plasma: Plasma,
    sector: Sector,
    x: Spectrum | None,
    log_m_chi: float,
    t_last: float,
    delta_n_nu: float,
    late_entropy: float,
) -> Run:
    """Integrate until Tγ is below `t_last`, and the mediator is gone.

    Dark radiation is `delta_n_nu` flavours of neutrinos whose ln(sν a³) is `late_entropy`.
    """
    nodes = len(plasma.temperature)
    columns, unknowns, comoving = np.zeros((8, nodes)), np.zeros((3, nodes)), np.zeros((3, nodes))
    scratch = np.zeros((7, 3))
    log_late_volume = late_entropy - math.log(NEUTRINO_ENTROPY)
    radiation = delta_n_nu * NEUTRINO_ENERGY * math.exp(4 / 3 * log_late_volume)
    count, has_mediator, first_volume, energy_nu = 2, False, 0.0, 0.0
    if x is not None:
        count += x.width_to_neutrinos > 0

    for n in range(nodes):
        node = _node(plasma, sector, n, log_m_chi, radiation, comoving, has_mediator)
        if n < bdf.ORDER:
            # The first nodes, which start the formula, are in equilibrium: all entropy is kept.
            share, expansion = _equilibrium(sector, node, plasma.cooling[n])
            sigma = math.log(share)
            guess, free = (sigma, (sigma - node.log_entropy) / 3, 0.0), 0
        else:
            guess, free = _extrapolated(unknowns, n), count
        safe = unknowns[0, n - 1], unknowns[1, n - 1], unknowns[2, n - 1]
        solved, state = _newton(
            guess, safe, free, energy_nu < node.energy, scratch, node, sector, x, first_volume
        )
        if math.isnan(solved[0] + state.hubble):
            return Run(columns, n, math.nan, math.nan)

        for i in range(3):
            unknowns[i, n], comoving[i, n] = solved[i], state.comoving[i]
        energy_nu, log_volume = state.neutrino_energy, solved[0] - node.log_entropy
        columns[LOG_T_RATIO, n], columns[DEGENERACY, n] = state.log_t_ratio, solved[2]
        columns[HUBBLE, n], columns[LOG_VOLUME, n] = state.hubble, log_volume
        columns[STRETCH, n] = (expansion if n < bdf.ORDER else state.expansion) / plasma.cooling[n]

        if x is not None:
            if n == bdf.ORDER - 1:
                has_mediator, first_volume = True, log_volume
                mediator.begin(x, n, node.temperature, expansion, state.hubble)
            if has_mediator:
                scale = math.exp((first_volume - log_volume) / 3)
                columns[X_ENERGY, n], columns[X_NUMBER, n] = mediator.finish_step(x, n, scale)
                columns[X_HEAT, n] = state.decay_heat / energy_nu
                has_mediator = not _is_gone(x, columns[X_ENERGY, n], node, state)
        if node.temperature < t_last and not has_mediator:
            break
    sigma = math.nan if has_mediator else comoving[0, n]
    return Run(columns, n, sigma, comoving[1, n])


@inlined
def _node(
    plasma: Plasma,
    sector: Sector,
    n: int,
    log_m_chi: float,
    radiation: float,
    comoving: Floats,
    has_mediator: bool,
) -> Node:
    log_x = log_m_chi - plasma.log_temperature[n]
    energy, entropy, heat_capacity = dark_gas(sector.gas_table, sector.plasma, log_x)
    entropy += plasma.entropy[n]
    return Node(
        plasma.temperature[n],
        plasma.log_temperature[n],
        log_m_chi,
        energy + plasma.energy[n],
        entropy,
        math.log(entropy),
        (heat_capacity + plasma.heat_capacity[n]) / entropy * plasma.cooling[n],
        plasma.annihilation[n],
        plasma.scattering[n],
        radiation,
        (_memory(comoving[0], n), _memory(comoving[1], n), _memory(comoving[2], n)),
        has_mediator,
    )


@inlined
def _equilibrium(sector: Sector, node: Node, cooling: float) -> tuple[float, float]:
    """The plasma's share of the entropy, and d ln a / dstep, while both baths cool alike."""
    log_x = node.log_m_chi - node.log_temperature
    _, entropy, heat_capacity = dark_gas(sector.gas_table, sector.neutrinos, log_x)
    total = node.entropy + entropy + NEUTRINO_ENTROPY
    dilution = node.entropy * node.dilution + (heat_capacity + 3 * NEUTRINO_ENTROPY) * cooling
    return node.entropy / total, dilution / (3 * total)


@inlined
def _is_gone(x: Spectrum, energy: float, node: Node, state: State) -> bool:
    decay_rate = (x.width_to_electrons + x.width_to_neutrinos) / state.hubble
    negligible = abs(energy) * decay_rate < _GONE * min(node.energy, state.neutrino_energy)
    return negligible and decay_rate > 1 and x.mass > node.temperature


@inlined
def _newton(
    guess: Triple,
    safe: Triple,
    free: int,
    neutrinos_are_lesser: bool,
    scratch: Floats,
    node: Node,
    sector: Sector,
    x: Spectrum | None,
    first_volume: float,
) -> tuple[Triple, State]:
    """Solve a step for the first `free` unknowns; they are NaN if that fails.

    The equations are the sum of both baths' energies, in which the stiff exchange cancels, the
    energy of the lesser bath, which that sum would round away, and the number of neutrinos.
    """
    residuals, slopes = scratch[:4], scratch[4:]
    has_slopes = False
    for iteration in range(_ITERATIONS):
        for k in range(free + 1):  # the guess itself, and then each unknown nudged
            trial = _moved(guess, (k == 1, k == 2, k == 3), _NUDGE)
            state = state_at(trial, node, sector, x, first_volume)
            plasma, neutrinos, number = state.excess
            lesser = neutrinos - state.exchange if neutrinos_are_lesser else plasma + state.exchange
            residuals[k, 0], residuals[k, 1], residuals[k, 2] = plasma + neutrinos, lesser, number
            if k > 0:
                for i in range(3):
                    slopes[k - 1, i] = (residuals[k, i] - residuals[0, i]) * (1 / _NUDGE)
                continue
            if has_slopes:
                error = _size(_solve_linear(slopes, residuals[0], free))
            else:  # a bound, which stiffness makes far too high
                error = _size((plasma + neutrinos, lesser, 0.0))
                error = (
                    error / min(node.energy, state.neutrino_energy) + abs(number) / state.density
                )
            if free == 0 or error < _TOLERANCE:
                return guess, state
            if has_slopes and iteration == 1 and error < _CLOSE:
                break  # the last derivatives still serve
        shift = _solve_linear(slopes, residuals[0], free)
        has_slopes = not math.isnan(_size(shift))
        if has_slopes:
            safe, guess = guess, _moved(guess, shift, -1 / max(1.0, _size(shift) / _LARGEST_SHIFT))
        else:
            guess = _moved(guess, _moved(safe, guess, -1.0), 0.5)
    return (math.nan, math.nan, math.nan), state


@inlined
def _size(vector: Triple) -> float:
    return abs(vector[0]) + abs(vector[1]) + abs(vector[2])


@inlined
def _moved(point: Triple, direction: Triple, distance: float) -> Triple:
    a, b, c = direction
    return point[0] + distance * a, point[1] + distance * b, point[2] + distance * c


@inlined
def _solve_linear(columns: Floats, y: Floats, size: int) -> Triple:
    """Cramer's rule for two or three equations. It is indifferent to the scale of each."""
    a, b, c = columns[0], columns[1], columns[2]
    if size == 2:
        scale = 1 / (a[0] * b[1] - a[1] * b[0])
        return scale * (y[0] * b[1] - y[1] * b[0]), scale * (a[0] * y[1] - a[1] * y[0]), 0.0
    scale = 1 / _volume(a, b, c)
    return scale * _volume(y, b, c), scale * _volume(a, y, c), scale * _volume(a, b, y)


@inlined
def _volume(a: Floats, b: Floats, c: Floats) -> float:
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        + a[1] * (b[2] * c[0] - b[0] * c[2])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )


@inlined
def _memory(y: Floats, n: int) -> float:
    return bdf.memory(y[n - 1], y[n - 2], y[n - 3], y[n - 4])


@inlined
def _extrapolated(y: Floats, n: int) -> Triple:
    return (
        bdf.extrapolate(y[0, n - 1], y[0, n - 2], y[0, n - 3], y[0, n - 4]),
        bdf.extrapolate(y[1, n - 1], y[1, n - 2], y[1, n - 3], y[1, n - 4]),
        bdf.extrapolate(y[2, n - 1], y[2, n - 2], y[2, n - 3], y[2, n - 4]),
    )

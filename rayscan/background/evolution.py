"""The expansion, and the decoupling of the neutrinos from the plasma.

Each bath obeys dρ/dt = −3H(ρ + P) ∓ Q, which says d(sa³)/dt = ∓Q a³/T. So the variables are

    w = ln(s_ν / s_plasma)    and    σ = ln(s_plasma a³).

Both stand still once Q vanishes. Late-time values then follow from them exactly, however light a
species is, and nothing needs integrating beyond the end of nucleosynthesis.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from rayscan.background.baths import (
    NEUTRINO_ENERGY,
    PHOTON_ENERGY,
    Members,
    dark_gas,
    gas_table,
    standard_plasma,
)
from rayscan.background.collisions import transfer_coefficients
from rayscan.background.grid import temperature_grid
from rayscan.common.arrays import Floats
from rayscan.common.numerics import bdf
from rayscan.common.numerics.jit import inlined, kernel
from rayscan.models.constants import G_NEWTON, HBAR

_PHOTON_ENTROPY = 4 / 3 * PHOTON_ENERGY  # s / T³
_NEUTRINO_ENTROPY = 4 * NEUTRINO_ENERGY  # of three flavours
_ITERATIONS = 12


class Plasma(NamedTuple):
    """The standard plasma at the nodes of a grid, in units of Tγ."""

    temperature: Floats
    log_temperature: Floats
    cooling: Floats
    energy: Floats
    entropy: Floats
    heat_capacity: Floats
    annihilation: Floats
    scattering: Floats


class Background(NamedTuple):
    """A thermal history at the nodes of a grid."""

    log_t_ratio: Floats
    """ln(Tν / Tγ)"""
    hubble: Floats
    """H [1/s]"""
    duration: Floats
    """dt/dstep [s]"""
    compression: Floats
    """(a Tγ / T_CMB)⁻³, with a = 1 today: how much denser baryons are than Tγ³ alone implies"""
    late_t_ratio: float
    """Tν / Tγ once every massive species is gone; NaN if the equations did not converge"""
    late_entropy: float
    """ln(s_ν a³) by then, with a³ = 1 / s_plasma at the first node"""


@functools.cache
def plasma_on_grid(halvings: int, stride: int = 1) -> Plasma:
    """The standard plasma at every `stride`-th node of the temperature grid."""
    grid = temperature_grid(halvings)
    temperature = grid.temperature[::stride].copy()
    gas = standard_plasma(temperature)
    annihilation, scattering = transfer_coefficients(temperature)
    return Plasma(
        temperature,
        np.log(temperature),
        stride * grid.cooling[::stride],
        gas.energy,
        gas.entropy,
        gas.heat_capacity,
        annihilation / temperature**4,
        scattering / temperature**4,
    )


def solve_background(
    dark_plasma: Members, dark_neutrinos: Members, m_chi: float, delta_n_nu: float, halvings: int
) -> Background:
    """The thermal history whose dark radiation ends up as `delta_n_nu` neutrino flavours.

    That normalisation needs the neutrinos' final entropy, on which dark radiation feeds back
    weakly. A secant on a coarse grid comes close, and the full grid finishes and confirms it.
    """
    model = gas_table(), dark_plasma, dark_neutrinos, math.log(m_chi), delta_n_nu
    late_entropy = 0.0
    if delta_n_nu > 0:
        coarse = plasma_on_grid(halvings, 4)
        first = _evolve(coarse, *model, 0.0).late_entropy
        second = _evolve(coarse, *model, first).late_entropy
        third = _evolve(coarse, *model, second).late_entropy
        close = _fixed_point(first, second, third)
        late_entropy = _evolve(plasma_on_grid(halvings), *model, close).late_entropy
    for _ in range(_ITERATIONS):
        background = _evolve(plasma_on_grid(halvings), *model, late_entropy)
        if delta_n_nu == 0 or abs(background.late_entropy - late_entropy) < 3e-5:
            return background
        late_entropy = background.late_entropy
    return background._replace(late_t_ratio=math.nan)


def _fixed_point(first: float, second: float, third: float) -> float:
    """Where a slowly contracting iteration ends, by the secant through three iterates."""
    if abs(third - second) < 1e-12:
        return third
    return third - (third - second) ** 2 / (third - 2 * second + first)


@inlined
def hubble_rate(energy_density: float) -> float:
    """Expansion rate [MeV] of a flat universe with this energy density [MeV⁴]."""
    return math.sqrt(8 * math.pi * G_NEWTON / 3 * energy_density)


@inlined
def _energy_transfer(plasma: Plasma, node: int, r: float) -> tuple[float, float]:
    """Q / Tγ⁴ [MeV] at r = Tν / Tγ, and its derivative in ln r."""
    annihilation, scattering = plasma.annihilation[node], plasma.scattering[node]
    r4 = r**4
    return (
        annihilation * (1 - r4 * r4 * r) + scattering * r4 * (1 - r),
        -9 * annihilation * r4 * r4 * r + scattering * r4 * (4 - 5 * r),
    )


@inlined
def _memory(y: Floats, node: int) -> float:
    return bdf.memory(y[node - 1], y[node - 2], y[node - 3], y[node - 4])


@inlined
def _extrapolate(y: Floats, node: int) -> float:
    return bdf.extrapolate(y[node - 1], y[node - 2], y[node - 3], y[node - 4])


@kernel
def _evolve(
    plasma: Plasma,
    table: Floats,
    dark_plasma: Members,
    dark_neutrinos: Members,
    log_m_chi: float,
    delta_n_nu: float,
    late_entropy: float,
) -> Background:
    """Integrate w and σ, with dark radiation normalised for this final neutrino entropy."""
    nodes = len(plasma.temperature)
    w, sigma, log_r = np.zeros(nodes), np.zeros(nodes), np.zeros(nodes)
    hubble, duration, compression = np.empty(nodes), np.empty(nodes), np.empty(nodes)
    converged = True

    for node in range(nodes):
        log_x = log_m_chi - plasma.log_temperature[node]
        energy, entropy, heat_capacity = dark_gas(table, dark_plasma, log_x)
        energy += plasma.energy[node]
        entropy += plasma.entropy[node]
        heat_capacity += plasma.heat_capacity[node]
        dilution = heat_capacity / entropy * plasma.cooling[node]  # −d ln s_plasma / dstep

        # The first nodes, which start the formula, are in equilibrium: r = 1.
        starting = node < bdf.ORDER
        if not starting:
            log_r[node], sigma[node] = _extrapolate(log_r, node), _extrapolate(sigma, node)

        for _ in range(_ITERATIONS):
            r = math.exp(log_r[node])
            energy_nu, entropy_nu, capacity_nu = dark_gas(
                table, dark_neutrinos, log_x - log_r[node]
            )
            dw_dlog_r = (capacity_nu + 3 * _NEUTRINO_ENTROPY) / (entropy_nu + _NEUTRINO_ENTROPY)
            energy_nu = (energy_nu + 3 * NEUTRINO_ENERGY) * r**4
            entropy_nu = (entropy_nu + _NEUTRINO_ENTROPY) * r**3
            w[node] = math.log(entropy_nu / entropy)
            share = r * entropy_nu / (r * entropy_nu + entropy)  # dσ = −share dw
            if starting:
                sigma[node] = math.log((1 + math.exp(w[0])) * (1 - share))

            # ρξ ∝ a⁻⁴, written through the entropy that the neutrinos will end up with.
            log_t_late_cubed = late_entropy - sigma[node] + math.log(entropy / _NEUTRINO_ENTROPY)
            energy_xi = delta_n_nu * NEUTRINO_ENERGY * math.exp(4 / 3 * log_t_late_cubed)
            rate = hubble_rate(energy + energy_nu + energy_xi) * plasma.temperature[node] ** 2
            if starting:
                # s_total a³ is conserved, and both baths cool alike.
                expansion = ((1 - share) * dilution + share * dw_dlog_r * plasma.cooling[node]) / 3
                break

            # Newton's step for dw/dstep = Q (1 / Tν s_ν + 1 / Tγ s_plasma) dt/dstep.
            dw = bdf.LEADING * w[node] + _memory(w, node)
            expansion = (dilution - share * dw) / 3  # d ln a / dstep
            transfer, transfer_slope = _energy_transfer(plasma, node, r)
            gain = 1 / (share * entropy * rate)
            stiffness = bdf.LEADING * dw_dlog_r * (1 + gain * transfer * share / 3)
            shift = (gain * transfer * expansion - dw) / (
                stiffness - gain * transfer_slope * expansion
            )
            log_r[node] += shift
            w[node] += dw_dlog_r * shift
            dw += bdf.LEADING * dw_dlog_r * shift
            expansion = (dilution - share * dw) / 3
            guess, sigma[node] = sigma[node], -(share * dw + _memory(sigma, node)) / bdf.LEADING
            if abs(shift) + abs(sigma[node] - guess) < 1e-6:
                break
        else:
            converged = False

        hubble[node] = rate / HBAR
        duration[node] = expansion / hubble[node]
        compression[node] = entropy / _PHOTON_ENTROPY * math.exp(-sigma[node])

    compression *= math.exp(sigma[-1])
    late_t_ratio = (math.exp(w[-1]) * _PHOTON_ENTROPY / _NEUTRINO_ENTROPY) ** (1 / 3)
    if not converged:
        late_t_ratio = math.nan
    return Background(log_r, hubble, duration, compression, late_t_ratio, w[-1] + sigma[-1])

"""The equations of the background, over one implicit step of falling Tγ.

Each bath obeys dρ/dt = −3H(ρ + P) + heating, which says T d(sa³) = a³ heating dt. The unknowns are

    σ = ln(s_plasma a³),    ln(a T*),    and μν / Tν if a mediator decays to neutrinos.

T* is the temperature at which neutrinos without a chemical potential would have the same energy,
and it defines their s. All three stand still where nothing happens. Densities are in units of Tγ.
"""

import math
from typing import NamedTuple

from rayscan.background import mediator
from rayscan.background.baths import (
    NEUTRINO_ENERGY,
    NEUTRINO_ENTROPY,
    Members,
    dark_gas,
    degenerate_neutrinos,
)
from rayscan.background.collisions import Annihilators, annihilation_power, weak_transfer
from rayscan.background.mediator import Spectrum
from rayscan.common.arrays import Floats
from rayscan.common.numerics import bdf
from rayscan.common.numerics.jit import inlined
from rayscan.models.constants import G_NEWTON

Triple = tuple[float, float, float]


class Sector(NamedTuple):
    """The thermal species of a model, with the tables that describe them."""

    plasma: Members
    neutrinos: Members
    annihilators: Annihilators
    gas_table: Floats
    boltzmann_table: Floats
    degeneracy_table: Floats


class Node(NamedTuple):
    """What is known of a node before it is solved."""

    temperature: float
    log_temperature: float
    log_m_chi: float
    energy: float
    """Of the plasma, with its species"""
    entropy: float
    log_entropy: float
    dilution: float
    """−d ln s_plasma / dstep"""
    annihilation: float
    scattering: float
    dark_radiation: float
    """ρξ (aTγ)⁴"""
    memory: Triple
    """What past nodes give to the derivatives of `State.comoving`"""
    has_mediator: bool


class State(NamedTuple):
    """The universe at a node, for some values of the unknowns."""

    comoving: Triple
    """σ, ln(sν a³) and ln(nν a³)"""
    excess: Triple
    """What the step gains and should not: the plasma's energy, the neutrinos', and their number"""
    exchange: float
    """The energy that goes from plasma to neutrinos in the step, which `excess` leaves out"""
    log_t_ratio: float
    """ln(Tν / Tγ)"""
    neutrino_energy: float
    density: float
    """Of neutrinos, if their number is followed; else 1"""
    hubble: float
    """H [MeV]"""
    expansion: float
    """d ln a / dstep"""
    decay_heat: float
    """The energy that the neutrinos get from the mediator in the step"""


@inlined
def hubble_rate(energy_density: float) -> float:
    """Expansion rate [MeV] of a flat universe with this energy density [MeV⁴]."""
    return math.sqrt(8 * math.pi * G_NEWTON / 3 * energy_density)


@inlined
def state_at(
    unknowns: Triple, node: Node, sector: Sector, x: Spectrum | None, log_first_volume: float
) -> State:
    """The state at the end of a step. `log_first_volume` is ln(aTγ)³ at the mediator's start."""
    sigma, log_a_t_nu, degeneracy = unknowns
    log_volume = sigma - node.log_entropy  # ln(aTγ)³
    log_r = log_a_t_nu - log_volume * (1 / 3)

    # The baths, and the heat T d(sa³) / a³ that each has gained in the step.
    log_x = node.log_m_chi - node.log_temperature - log_r
    energy_nu, entropy_nu, _ = dark_gas(sector.gas_table, sector.neutrinos, log_x)
    log_entropy_nu = 3 * log_a_t_nu + math.log(NEUTRINO_ENTROPY + entropy_nu)
    r = math.exp(log_r)
    energy_nu = (3 * NEUTRINO_ENERGY + energy_nu) * r**4
    heat_nu = (
        (NEUTRINO_ENTROPY + entropy_nu) * r**4 * (bdf.LEADING * log_entropy_nu + node.memory[1])
    )
    growth = bdf.LEADING * sigma + node.memory[0]
    heat = node.entropy * growth

    energy = node.energy + energy_nu
    if node.dark_radiation:
        energy += node.dark_radiation * math.exp(-4 / 3 * log_volume)
    z, density, log_number_nu, new_neutrinos, scale = 1.0, 1.0, 0.0, 0.0, 1.0
    if x is not None:
        if x.width_to_neutrinos > 0:
            log_warming, log_density = degenerate_neutrinos(sector.degeneracy_table, degeneracy)
            density, log_number_nu = math.exp(log_density) * r**3, log_density + 3 * log_a_t_nu
            new_neutrinos = density * (bdf.LEADING * log_number_nu + node.memory[2])
            log_r += log_warming
            r, z = math.exp(log_r), math.exp(degeneracy)
        if node.has_mediator:
            # X has lost what the baths have gained: that gives H before f is known.
            scale = math.exp((log_first_volume - log_volume) / 3)
            energy += mediator.redshift(x, node.temperature, scale) - (heat + heat_nu) / bdf.LEADING

    hubble = hubble_rate(energy) * node.temperature**2
    expansion = (node.dilution + growth) / 3
    duration = expansion / hubble if expansion > 0 else math.nan

    transfer, pairs = weak_transfer(node.annihilation, node.scattering, r, z)
    if len(sector.annihilators.p_wave):
        species = sector.boltzmann_table, sector.annihilators, node.log_m_chi
        power = annihilation_power(*species, node.log_temperature)
        power -= annihilation_power(*species, node.log_temperature + log_r)
        transfer += power / node.temperature**4
    exchange = transfer * duration
    decay_heat = heat_nu - exchange
    new_neutrinos -= pairs * duration

    if x is not None and node.has_mediator:
        mediator.set_rates(x, node.temperature, scale, duration, r, degeneracy)
        decays = mediator.solve_step(x, scale)
        heat -= decays.to_plasma
        heat_nu -= decays.to_neutrinos
        exchange += decays.across
        new_neutrinos -= decays.neutrinos

    comoving, excess = (sigma, log_entropy_nu, log_number_nu), (heat, heat_nu, new_neutrinos)
    return State(
        comoving, excess, exchange, log_r, energy_nu, density, hubble, expansion, decay_heat
    )

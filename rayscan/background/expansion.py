"""The background of one model at one point: its grid, its dark radiation, and its late values."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rayscan.background import baths, evolution
from rayscan.background.collisions import annihilators, transfer_coefficients
from rayscan.background.equations import Sector
from rayscan.background.evolution import Plasma, Run, evolve
from rayscan.background.grid import T_END, T_START, even_grid, resampled, temperature_grid
from rayscan.background.history import ThermalHistory
from rayscan.background.mediator import spectrum_of
from rayscan.background.n_eff import asymmetry_flavours, n_eff
from rayscan.common.arrays import Floats
from rayscan.common.errors import RayscanError
from rayscan.models.constants import HBAR
from rayscan.models.mediators import T_INITIAL, Mediator, flags_of
from rayscan.models.sectors import DarkSector
from rayscan.models.species import Species

_COARSE = 4  # the stride of the passes that only estimate the dark radiation
_PASSES, _ENTROPY_TOLERANCE = 12, 1e-5
_GONE = 200.0  # m / Tγ, by which a species is gone even from the hottest neutrinos

_HARD_BELOW, _HARD_OVER_T_NU = 3.0, 20.0  # decays below this Tγ [MeV], and above this m / Tν


class BackgroundError(RayscanError):
    """The background has no solution on this grid."""


class Background(NamedTuple):
    """A thermal history, and what else is known of it at the nodes of the temperature grid."""

    history: ThermalHistory
    hubble: Floats
    """H [1/s]"""
    mediator_energy: Floats
    """ρ_X / Tγ⁴"""
    mediator_number: Floats
    """n_X / Tγ³"""
    n_eff: float
    flags: int
    """Bits for `models.mediators.FLAGS`"""


def solve_background(
    model: DarkSector, m_chi: float, delta_n_nu: float, xi_nu: float, halvings: int
) -> Background:
    """The background of a model that has numbers in place of all names.

    Both entropies stand still once the baths exchange nothing. Late values follow from them
    exactly, so only a coupled species or a mediator is followed beyond nucleosynthesis.
    """
    mediator, sector = model.mediator, _sector(model.present)
    ratios = sector.annihilators.log_mass_ratio
    t_start = T_INITIAL if mediator else T_START if len(ratios) else None
    t_last = min(T_END / 2, m_chi * math.exp(min(ratios, default=math.inf)) / _GONE)
    spectrum = spectrum_of(mediator, halvings) if mediator else None
    flavours = delta_n_nu + asymmetry_flavours(xi_nu)

    def run(stride: int, late_entropy: float) -> Run:
        plasma = _plasma(t_start, halvings, stride)
        return evolve(plasma, sector, spectrum, math.log(m_chi), t_last, flavours, late_entropy)

    final = _with_dark_radiation(run) if flavours else run(1, 0.0)
    temperature = _plasma(t_start, halvings, 1).temperature
    if math.isnan(final.plasma_entropy):
        cause = (
            "negative ΔNν may cancel all energy" if flavours < 0 else "the baths change too fast"
        )
        place = f"Tγ = {temperature[final.last]:.2g} MeV"
        raise BackgroundError(f"the background has no solution at {place}, where {cause}")

    columns, cooling = final.columns, 1.0
    flags = flags_of(mediator, _hard_share(mediator, columns, temperature)) if mediator else 0
    if t_start:
        columns = resampled(columns, t_start, halvings)
        cooling = temperature_grid(halvings).cooling / even_grid(t_start, halvings).cooling[0]
    hubble = columns[evolution.HUBBLE] / HBAR
    history = ThermalHistory(
        halvings,
        columns[evolution.LOG_T_RATIO],
        columns[evolution.DEGENERACY],
        columns[evolution.EXPANSION] * cooling / hubble,
        np.exp(
            final.plasma_entropy - math.log(baths.PHOTON_ENTROPY) - columns[evolution.LOG_VOLUME]
        ),
    )
    entropy_ratio = math.exp(final.neutrino_entropy - final.plasma_entropy)
    t_ratio = (entropy_ratio * baths.PHOTON_ENTROPY / baths.NEUTRINO_ENTROPY) ** (1 / 3)
    content = columns[evolution.X_ENERGY], columns[evolution.X_NUMBER]
    return Background(history, hubble, *content, n_eff(t_ratio, flavours), flags)


def _with_dark_radiation(run: Callable[[int, float], Run]) -> Run:
    """The run whose dark radiation is normalised to the neutrinos' final entropy in that run.

    Dark radiation feeds back on that entropy weakly. Secants on a coarse grid come close, and the
    full grid finishes and confirms it.
    """
    guess, slope = run(_COARSE, -math.inf).neutrino_entropy, 0.0
    if math.isnan(guess):
        guess = run(1, -math.inf).neutrino_entropy
    first = run(_COARSE, guess).neutrino_entropy
    second = run(_COARSE, first).neutrino_entropy
    if abs(first - guess) > 1e-7 and not math.isnan(second):
        slope = (second - first) / (first - guess)
        guess = first + (second - first) / (1 - slope)
    for attempt in range(_PASSES):
        final = run(1, guess)
        mismatch = final.neutrino_entropy - guess
        # Stopping after one pass wherever it sufficed would leave steps in the predictions.
        if math.isnan(mismatch) or (attempt and abs(mismatch) < _ENTROPY_TOLERANCE):
            return final
        guess += mismatch / (1 - slope)
    raise BackgroundError("the dark radiation did not converge")


def _hard_share(mediator: Mediator, columns: Floats, temperature: Floats) -> float:
    """The share of the neutrinos' energy that came from late decays, far above their temperature."""
    t_nu = temperature * np.exp(columns[evolution.LOG_T_RATIO])
    hard = (temperature < _HARD_BELOW) & (t_nu < float(mediator.mass) / _HARD_OVER_T_NU)
    return -math.expm1(-columns[evolution.X_HEAT].sum(where=hard))


@functools.lru_cache(maxsize=64)
def _sector(present: tuple[Species, ...]) -> Sector:
    return Sector(
        baths.members(present, "plasma"),
        baths.members(present, "neutrinos"),
        annihilators(present),
        baths.gas_table(),
        baths.boltzmann_table(),
        baths.degeneracy_table(),
    )


@functools.cache
def _plasma(t_start: float | None, halvings: int, stride: int) -> Plasma:
    """The standard plasma at every `stride`-th node of the even grid from `t_start`.

    Without a `t_start` it is on the temperature grid itself.
    """
    if t_start:
        temperature, cooling = even_grid(t_start, halvings, stride)
    else:
        grid = temperature_grid(halvings)
        temperature, cooling = grid.temperature[::stride].copy(), stride * grid.cooling[::stride]
    gas = baths.standard_plasma(temperature, muons_and_pions=t_start == T_INITIAL)
    annihilation, scattering = transfer_coefficients(temperature)
    return Plasma(
        temperature,
        np.log(temperature),
        cooling,
        gas.energy,
        gas.entropy,
        gas.heat_capacity,
        annihilation / temperature**4,
        scattering / temperature**4,
    )

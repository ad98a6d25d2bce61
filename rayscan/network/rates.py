"""Nuclear rates at the nodes of the temperature grid. They are the same for every model."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from rayscan.background.grid import temperature_grid
from rayscan.common.arrays import Floats
from rayscan.common.numerics.splines import cubic_spline
from rayscan.models.constants import AVOGADRO
from rayscan.network.nuclides import Network
from rayscan.network.own_rates import T9_HOTTEST, T9_UNIT, Rates, rate_table

FORWARD, REVERSE, SPREAD = range(3)

_NEGLIGIBLE = -400.0  # ln of a rate. Products with smaller ones would be subnormal, and slow.


@functools.lru_cache(32)
def nuclear_rates(rates: Rates, network: Network, halvings: int) -> Floats:
    """The rates of a compilation by [node, reaction, kind], from cubics in log-log.

    FORWARD and REVERSE, times the densities of the nuclei that react, give reactions per cm³ and
    second. SPREAD is the factor that raises both by 1σ. All three are 0 before the tables begin.
    """
    temperature = temperature_grid(halvings).temperature
    on = temperature <= T9_HOTTEST * T9_UNIT
    result = np.zeros((len(temperature), len(network.reactions), 3))
    for index, reaction in enumerate(network.reactions):
        table = rate_table(rates, reaction.key)
        log_rate, log_spread = _logarithms(table, temperature[on] / T9_UNIT)
        per_mole = AVOGADRO ** (len(reaction.reactants) - 1)
        forward = log_rate + np.log(reaction.pair_emission / (per_mole * reaction.symmetry))
        reverse = forward + reaction.log_equilibrium_constant(temperature[on])
        logarithms = np.transpose([forward, reverse, log_spread])
        result[on, index] = np.where(logarithms > _NEGLIGIBLE, np.exp(logarithms), 0)
    return result


def _logarithms(table: Mapping[str, Any], t9: Floats) -> tuple[Floats, Floats]:
    """ln of the rate and of its spread. A table may begin with zeros, below which it is off."""
    columns = np.array([table["t9"], table["rate"], table["spread"]])
    if not columns[1].any():
        return np.full_like(t9, -np.inf), np.zeros_like(t9)
    known, rate, spread = np.log(columns[:, columns[1] > 0])
    on = np.log(t9) >= known[0]
    return (
        np.where(on, cubic_spline(known, rate)(np.log(t9)), -np.inf),
        np.where(on, cubic_spline(known, spread)(np.log(t9)), 0),
    )

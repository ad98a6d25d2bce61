"""Nuclear rates at the nodes of the temperature grid. They are the same for every model."""

import functools

import numpy as np
from scipy.interpolate import CubicSpline

from rayscan.background.grid import temperature_grid
from rayscan.common.arrays import Floats
from rayscan.common.errors import RayscanError
from rayscan.models.constants import AVOGADRO, K_BOLTZMANN
from rayscan.network.nuclides import REACTIONS
from rayscan.network.rate_sets import read_rate_set

# The compilations end here. Nuclei hold under 10⁻¹⁰ of the baryons by then, and once their
# reactions are on they reach equilibrium within a step.
T9_HOTTEST = 10.0

FORWARD, REVERSE, SPREAD = range(3)


@functools.cache
def nuclear_rates(rate_set: str, halvings: int) -> Floats:
    """The rates of a compilation by [node, reaction, kind], from cubics in log-log.

    FORWARD and REVERSE, times the densities of the nuclei that react, give reactions per cm³ and
    second. SPREAD is the factor that raises both by 1σ.
    """
    temperature = temperature_grid(halvings).temperature
    t9 = temperature / (1e9 * K_BOLTZMANN)
    on = t9 <= T9_HOTTEST
    forward, reverse = np.zeros((2, len(t9), len(REACTIONS)))
    spread = np.ones_like(forward)
    for index, reaction in enumerate(REACTIONS):
        table = read_rate_set(rate_set)["rates"][reaction.key]
        if table["t9"][0] > t9[-1] or table["t9"][-1] < T9_HOTTEST:
            raise RayscanError(
                f"The {rate_set} table of {reaction.label} is too short. "
                f"Extend it to cover T₉ = {t9[-1]:.3g} to {T9_HOTTEST:g}."
            )
        spline = CubicSpline(np.log(table["t9"]), np.log([table["rate"], table["spread"]]), axis=1)
        rate, spread[on, index] = np.exp(spline(np.log(t9[on])))
        identical_pair = 2 if len(set(reaction.reactants)) == 1 else 1
        forward[on, index] = rate * reaction.pair_emission / (AVOGADRO * identical_pair)
        reverse[on, index] = forward[on, index] * reaction.equilibrium_constant(temperature[on])
    return np.stack([forward, reverse, spread], axis=-1)

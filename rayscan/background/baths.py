"""The thermodynamics of a bath of species, from tables that are built once."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from rayscan.background.gas import Gas, ideal_gas
from rayscan.background.qed import qed_correction
from rayscan.common.arrays import Floats
from rayscan.common.numerics.jit import inlined
from rayscan.models.constants import M_ELECTRON
from rayscan.models.species import SPINS, Species

# Below the table's x = m/T a species is massless to 10⁻¹⁰; above it, it is gone to 10⁻²⁰.
_LOG_X_FIRST, _LOG_X_STEP, _INTERVALS = -12.0, 0.025, 644

PHOTON_ENERGY = np.pi**2 / 15  # ρ / T⁴
NEUTRINO_ENERGY = 7 / 8 * PHOTON_ENERGY  # of one flavour


class Members(NamedTuple):
    """The dark species of one bath, as kernels read them."""

    log_mass_ratio: Floats
    degrees_of_freedom: Floats
    fermion: np.ndarray


def members(species: Iterable[Species], coupling: str) -> Members:
    """Those of the `species` that have this coupling."""
    chosen = [s for s in species if s.coupling == coupling]
    return Members(
        np.log([s.mass_ratio for s in chosen]),
        np.array([SPINS[s.spin].degrees_of_freedom for s in chosen], dtype=float),
        np.array([SPINS[s.spin].fermion for s in chosen], dtype=np.int64),
    )


def standard_plasma(temperature: Floats) -> Gas:
    """Photons, electrons and positrons, with their interactions, at Tγ [MeV]."""
    photon = ideal_gas(0.0, fermion=False)
    electron = ideal_gas(M_ELECTRON / temperature, fermion=True)
    parts = zip(photon, electron, qed_correction(temperature), strict=True)
    return Gas(*(2 * gamma + 4 * e + qed for gamma, e, qed in parts))


@functools.cache
def gas_table() -> Floats:
    """Cubics in ln x for (ρ/T⁴, s/T³, ρ′/T³), by [fermion, interval, quantity, power]."""
    nodes = np.arange(_INTERVALS + 1)
    x = np.exp(_LOG_X_FIRST + _LOG_X_STEP * nodes)
    gases = [ideal_gas(x, fermion=fermion) for fermion in (False, True)]
    values = np.array([(gas.energy, gas.entropy, gas.heat_capacity) for gas in gases])
    return CubicSpline(nodes, values, axis=-1).c.transpose(2, 1, 3, 0).copy()


@inlined
def dark_gas(table: Floats, bath: Members, log_x_chi: float) -> tuple[float, float, float]:
    """(ρ/T⁴, s/T³, ρ′/T³) of the dark species of a bath, at ln(m_chi / T)."""
    energy = entropy = heat_capacity = 0.0
    for i in range(len(bath.fermion)):
        place = max((log_x_chi + bath.log_mass_ratio[i] - _LOG_X_FIRST) / _LOG_X_STEP, 0.0)
        if place < _INTERVALS:
            cubics, within = table[bath.fermion[i], int(place)], place - int(place)
            energy += bath.degrees_of_freedom[i] * _cubic(cubics[0], within)
            entropy += bath.degrees_of_freedom[i] * _cubic(cubics[1], within)
            heat_capacity += bath.degrees_of_freedom[i] * _cubic(cubics[2], within)
    return energy, entropy, heat_capacity


@inlined
def _cubic(coefficients: Floats, x: float) -> float:
    return ((coefficients[0] * x + coefficients[1]) * x + coefficients[2]) * x + coefficients[3]

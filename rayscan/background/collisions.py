"""Energy transfer from the plasma to the neutrinos (Escudero, arXiv:2001.04466).

Q = annihilation(Tγ) (1 − r⁹) + scattering(Tγ) r⁴ (1 − r),    r = Tν / Tγ
"""

import functools
import tomllib
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from rayscan.common.arrays import Floats
from rayscan.common.folders import DATA_FOLDER
from rayscan.models.constants import G_FERMI

_G_RIGHT = 0.233
_FLAVOURS = {"nue": (0.727, 1), "numu": (-0.273, 2)}  # g_L, and how many flavours have it
# The Maxwell-Boltzmann coefficients, times their corrections for Fermi-Dirac statistics.
_PROCESSES = {"ann": 32 * 0.884, "scatt": 56 * 0.829}


@functools.cache
def _tables() -> dict[str, Any]:
    return tomllib.loads((DATA_FOLDER / "electron_mass_factors.toml").read_text("utf-8"))


def electron_mass_factor(flavour: str, process: str, temperature: Floats) -> Floats:
    """The suppression by mₑ: 1 above the table (10 MeV), and 0 below it (10 keV)."""
    table = _tables()[f"{flavour}_{process}"]
    nodes = table["temperature"]
    spline = CubicSpline(np.log(nodes), np.log(table["factor"]))
    factor = np.exp(spline(np.log(np.clip(temperature, nodes[0], nodes[-1]))))
    return np.where(temperature < nodes[0], 0.0, factor)


def transfer_coefficients(temperature: Floats) -> tuple[Floats, Floats]:
    """The coefficients [MeV⁵] of annihilation and of scattering in Q, at Tγ [MeV]."""

    def coefficient(process: str) -> Floats:
        coupling = sum(
            count * 4 * (g_left**2 + _G_RIGHT**2) * electron_mass_factor(name, process, temperature)
            for name, (g_left, count) in _FLAVOURS.items()
        )
        return G_FERMI**2 / np.pi**5 * coupling * _PROCESSES[process] * temperature**9

    return coefficient("ann"), coefficient("scatt")

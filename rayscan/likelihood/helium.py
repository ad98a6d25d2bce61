"""The two meanings of Y_P, which differ by 0.0013.

Nucleosynthesis codes and observers give the share of the nucleons that is in ⁴He. Boltzmann codes
take its share of the mass, which binding makes smaller.
"""

from typing import TypeVar

from rayscan.common.arrays import Floats
from rayscan.network.nuclides import NUCLIDES

CONVENTIONS = ("nucleon", "mass")

Fraction = TypeVar("Fraction", float, Floats)

_MASS_PER_NUCLEON = NUCLIDES["⁴He"].atomic_mass / 4 / NUCLIDES["p"].atomic_mass


def mass_fraction(y_p: Fraction) -> Fraction:
    """The mass fraction of helium, from its nucleon fraction."""
    return _MASS_PER_NUCLEON * y_p / (1 + (_MASS_PER_NUCLEON - 1) * y_p)


def mass_fraction_slope(y_p: float) -> float:
    """The derivative of `mass_fraction`."""
    return _MASS_PER_NUCLEON / (1 + (_MASS_PER_NUCLEON - 1) * y_p) ** 2

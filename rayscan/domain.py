"""The parameter ranges in which rayscan is tested. Anything outside them is refused."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rayscan.arrays import Floats
from rayscan.errors import InputError
from rayscan.models import DarkSector

# A lighter species would still be annihilating while the CMB forms.
LIGHTEST_SPECIES = 1e-4  # MeV


@dataclass(frozen=True)
class Range:
    """The supported values of one parameter."""

    name: str
    low: float
    high: float
    unit: str = ""

    def check(self, values: ArrayLike) -> Floats:
        """`values` as an array of floats, if they all lie in the range."""
        mend = f"Give {self.name} from {self.low:g} to {self.high:g} {self.unit}".strip() + "."
        try:
            array = np.asarray(values)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "iuf":
            raise InputError(f"{self.name} must be a number, not {values!r}. {mend}")
        outside = ~((array >= self.low) & (array <= self.high))
        if outside.any():
            raise InputError(f"{self.name} = {array[outside][0]:g} is not supported. {mend}")
        return array.astype(float)

    def check_one(self, value: ArrayLike) -> float:
        """`value` as a float, if it is one number in the range."""
        array = self.check(value)
        if array.ndim:
            raise InputError(f"{self.name} must be a single number here, not {value!r}.")
        return float(array)


M_CHI = Range("m_chi", 0.01, 1e4, "MeV")
DELTA_N_NU = Range("delta_n_nu", 0, 20)
BARYON_DENSITY = Range("omega_b_h2", 0.005, 0.05)
LIFETIME = Range("tau_n", 800, 1000, "s")
LIFETIME_ERROR = Range("sigma_tau_n", 0, 20, "s")


def check_model(model: object, lowest_m_chi: float) -> None:
    """Refuse what is no model, or has a species that is too light at this m_chi [MeV]."""
    if not isinstance(model, DarkSector):
        raise InputError(
            f"The model must be a DarkSector, such as rayscan.dark_photon('dirac'), not {model!r}."
        )
    for species in model.present:
        mass = species.mass_ratio * lowest_m_chi
        if mass < LIGHTEST_SPECIES * (1 - 1e-12):
            raise InputError(
                f"In {model.name!r} at m_chi = {lowest_m_chi:g} MeV, the {species.spin} weighs "
                f"{mass:g} MeV. Species below {LIGHTEST_SPECIES:g} MeV are not gone when the CMB "
                "forms, and are not supported. Raise m_chi or the mass ratio."
            )

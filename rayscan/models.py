"""Dark sectors: lists of species in equilibrium with the plasma or with the neutrinos."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from rayscan.errors import InputError
from rayscan.names import is_name, resolve

MAX_SPECIES = 64
MAX_NAME_LENGTH = 200


class Spin(NamedTuple):
    """How a kind of particle counts in the thermodynamics."""

    degrees_of_freedom: int
    fermion: bool
    label: str

    @property
    def description(self) -> str:
        """The statistics and the degrees of freedom, in words."""
        return f"{'fermion' if self.fermion else 'boson'}, g = {self.degrees_of_freedom}"


SPINS = {
    "real-scalar": Spin(1, fermion=False, label="Real scalar"),
    "complex-scalar": Spin(2, fermion=False, label="Complex scalar"),
    "vector": Spin(3, fermion=False, label="Vector"),
    "majorana": Spin(2, fermion=True, label="Majorana"),
    "dirac": Spin(4, fermion=True, label="Dirac"),
}
COUPLINGS = ("plasma", "neutrinos")


@dataclass(frozen=True, order=True)
class Species:
    """A particle of mass `mass_ratio` × m_chi that shares the temperature of one bath.

    `spin` is real-scalar, complex-scalar, vector, majorana or dirac. `coupling` is "plasma"
    (photons and e±) or "neutrinos". An infinite `mass_ratio` means that the species is absent.
    """

    spin: str
    mass_ratio: float = 1.0
    coupling: str = "plasma"

    def __post_init__(self) -> None:
        ratio = self.mass_ratio
        if isinstance(ratio, bool) or not isinstance(ratio, numbers.Real) or not ratio > 0:
            raise InputError(
                f"mass_ratio must be a number above 0, not {ratio!r}. It is the mass of the "
                "species over m_chi; inf leaves the species out."
            )
        object.__setattr__(self, "spin", resolve(self.spin, SPINS, "spin"))
        object.__setattr__(self, "mass_ratio", float(ratio))
        object.__setattr__(self, "coupling", resolve(self.coupling, COUPLINGS, "coupling"))

    def __str__(self) -> str:
        mass = "" if self.mass_ratio == 1 else f" ×{self.mass_ratio:g}"
        bath = "" if self.coupling == "plasma" else " on neutrinos"
        return f"{self.spin}{mass}{bath}"


@dataclass(frozen=True, init=False)
class DarkSector:
    """Thermal species whose masses scale with m_chi. No species at all is standard cosmology.

    `name` labels the model in stores, tables and figures; by default it describes the species.
    """

    species: tuple[Species, ...]
    name: str

    def __init__(self, species: Iterable[Species] = (), name: str | None = None) -> None:
        members = tuple(species) if isinstance(species, Iterable) else None
        if members is None or not all(isinstance(member, Species) for member in members):
            raise InputError(
                f"A DarkSector takes a list of Species, like [Species('dirac')], not {species!r}."
            )
        if len(members) > MAX_SPECIES:
            raise InputError(
                f"The model has {len(members)} species, over the limit of {MAX_SPECIES}. "
                "Leave out those that are too heavy to matter."
            )
        object.__setattr__(self, "species", members)
        object.__setattr__(self, "name", _describe(members) if name is None else _checked(name))

    @property
    def present(self) -> tuple[Species, ...]:
        """The species of finite mass, in an order that does not depend on how they were given."""
        return tuple(sorted(s for s in self.species if s.mass_ratio < math.inf))


def dark_photon(spin: str, mass_ratio: float = 3.0) -> DarkSector:
    """The model of arXiv:2109.03246: dark matter of this spin, and a dark photon.

    Both couple to the plasma. `mass_ratio` is m_A′ / m_chi; `math.inf` leaves the dark photon out.
    """
    return DarkSector([Species(spin), Species("vector", mass_ratio)])


def dark_photon_parameters(species: Iterable[Species]) -> tuple[str, float] | None:
    """The spin and mass ratio for which `dark_photon` gives these species, if there are any."""
    members = [s for s in species if s.mass_ratio < math.inf]
    if any(s.coupling != "plasma" for s in members):
        return None
    match sorted(members, key=lambda s: (s.spin == "vector", s.mass_ratio != 1)):
        case [Species(spin, 1)]:
            return spin, math.inf
        case [Species(spin, 1), Species("vector", mass_ratio)]:
            return spin, mass_ratio
    return None


def _describe(species: tuple[Species, ...]) -> str:
    if parameters := dark_photon_parameters(species):
        spin, mass_ratio = parameters
        return spin if mass_ratio == math.inf else f"{spin} R={mass_ratio:g}"
    description = " + ".join(map(str, species)) or "standard cosmology"
    return description if len(description) <= MAX_NAME_LENGTH else f"{len(species)} species"


def _checked(name: object) -> str:
    if not (is_name(name) and len(name) <= MAX_NAME_LENGTH):
        raise InputError(
            f"A model's name must be one line of 1 to {MAX_NAME_LENGTH} characters, "
            f"not {name!r:.60}."
        )
    return name

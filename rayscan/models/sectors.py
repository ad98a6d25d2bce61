"""Dark sectors: thermal species, and perhaps a mediator."""

import copy
import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self, TypeVar

from rayscan.common.errors import InputError
from rayscan.common.names import fold, is_name
from rayscan.models.mediators import Mediator
from rayscan.models.parameters import M_CHI, UNIVERSAL, Parameter, Value
from rayscan.models.species import Species, in_order, shown

MAX_SPECIES = 64
MAX_NAME_LENGTH = 200

Member = TypeVar("Member", Species, Mediator)


@dataclass(frozen=True, init=False)
class DarkSector:
    """Thermal species whose masses scale with m_chi, and a mediator. Neither is standard cosmology.

    `name` labels the model in stores, tables and figures; by default it describes the members.
    """

    species: tuple[Species, ...]
    name: str
    mediator: Mediator | None = None

    def __init__(
        self,
        species: Iterable[Species] = (),
        name: str | None = None,
        mediator: Mediator | None = None,
    ) -> None:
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
        if not isinstance(mediator, Mediator | None):
            raise InputError(f"mediator must be one rayscan.Mediator, not {mediator!r:.60}.")
        self.__dict__.update(species=members, mediator=mediator)
        self.__dict__["name"] = _describe(self) if name is None else _checked(name)
        self.named_parameters  # noqa: B018  (finding them checks them)
        entangled = any(s.coupling == "neutrinos" or s.sigma_v for s in self.present)
        if self.has_chemical_potential and entangled:
            raise InputError(
                "A mediator that decays to neutrinos gives them a chemical potential, which "
                "species on the neutrinos or with sigma_v would change in ways that rayscan leaves "
                "out. Keep the species on the plasma, without sigma_v."
            )

    @property
    def present(self) -> tuple[Species, ...]:
        """The species of finite mass, in an order that does not depend on how they were given."""
        return in_order(self.species)

    @property
    def has_chemical_potential(self) -> bool:
        """Whether a mediator changes the number of neutrinos."""
        return self.mediator is not None and self.mediator.decays_to_neutrinos

    @functools.cached_property
    def named_parameters(self) -> dict[str, Parameter]:
        """Those that names in its members make."""
        present = [s for s in self.species if s.is_present]
        members: list[Species | Mediator] = [*present, *filter(None, [self.mediator])]
        return merged(
            place.named(name)
            for member in members
            for place in member.places
            if isinstance(name := getattr(member, place.name), str)
        )

    @property
    def parameters(self) -> dict[str, Parameter]:
        """All on which its predictions depend, by name. Ω_b h² comes last."""
        *first, last = (p for p in UNIVERSAL.values() if p is not M_CHI or self.present)
        return {p.name: p for p in (*first, *self.named_parameters.values(), last)}

    def at(self, point: Mapping[str, float]) -> Self:
        """The model with these values in place of its names. They are not checked."""
        if not self.named_parameters:
            return self
        bound = copy.copy(self)
        bound.__dict__.update(
            species=tuple(_at(species, point) for species in self.present),
            mediator=self.mediator and _at(self.mediator, point),
            named_parameters={},
        )
        return bound


def merged(parameters: Iterable[Parameter]) -> dict[str, Parameter]:
    """The parameters by name. One name may stand only in places of one kind."""
    found: dict[str, Parameter] = {}
    for new in parameters:
        old = found.setdefault(fold(new.name), new)
        if old.name != new.name:
            raise InputError(
                f"The parameters {old.name!r} and {new.name!r} differ only in spelling. Write them "
                "alike if they are one, and rename one if they are two."
            )
        if old.long_name != new.long_name:
            raise InputError(
                f"{new.name!r} stands both for the {old.long_name} and for the {new.long_name}. "
                "Give each its own name."
            )
        found[fold(new.name)] = replace(
            old, low=min(old.low, new.low), high=max(old.high, new.high)
        )
    return {parameter.name: parameter for parameter in found.values()}


def dark_photon(spin: str, mass_ratio: Value = 3.0) -> DarkSector:
    """The model of arXiv:2109.03246: dark matter of this spin, and a dark photon.

    Both couple to the plasma. `mass_ratio` is m_A′ / m_chi; `math.inf` leaves the dark photon out.
    """
    return DarkSector([Species(spin), Species("vector", mass_ratio)])


def dark_photon_parameters(model: DarkSector) -> tuple[str, float] | None:
    """The spin and the fixed mass ratio for which `dark_photon` gives this model, if any do."""
    members = [s for s in model.species if s.is_present]
    if model.mediator or any(s.coupling != "plasma" or s.sigma_v for s in members):
        return None
    match sorted(members, key=lambda s: (s.spin == "vector", s.mass_ratio != 1)):
        case [Species(spin, 1)]:
            return spin, math.inf
        case [Species(spin, 1), Species("vector", float(mass_ratio))]:
            return spin, mass_ratio
    return None


def _at(member: Member, point: Mapping[str, float]) -> Member:
    bound = copy.copy(member)
    for place in member.places:
        if isinstance(name := getattr(member, place.name), str):
            bound.__dict__[place.name] = point[name]
    return bound


def _describe(model: DarkSector) -> str:
    if parameters := dark_photon_parameters(model):
        spin, mass_ratio = parameters
        return spin if mass_ratio == math.inf else f"{spin} R={shown(mass_ratio)}"
    members = [*model.species, *filter(None, [model.mediator])]
    description = " + ".join(map(str, members)) or "standard cosmology"
    return description if len(description) <= MAX_NAME_LENGTH else f"{len(members)} species"


def _checked(name: object) -> str:
    if not (is_name(name) and len(name) <= MAX_NAME_LENGTH):
        raise InputError(
            f"A model's name must be one line of 1 to {MAX_NAME_LENGTH} characters, "
            f"not {name!r:.60}."
        )
    return name

"""Models as a scan file gives them."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from rayscan.common.errors import InputError
from rayscan.common.schema import Table, Text, one_of
from rayscan.models import mediators, species
from rayscan.models.mediators import Mediator
from rayscan.models.parameters import Parameter, Value
from rayscan.models.sectors import DarkSector
from rayscan.models.species import Species


def listed(given: Any) -> Any:
    """A lone name or table stands for a list of one."""
    return [given] if isinstance(given, str | Mapping | DarkSector) else given


Names = Annotated[tuple[Text, ...], BeforeValidator(listed)]


def _place(place: Parameter) -> BeforeValidator:
    return BeforeValidator(lambda given: None if given is None else place.number_or_name(given))


class SpeciesTable(Table):
    """One of a model's `species`. Keys that format 1 lacks are None unless they are used."""

    spin: Annotated[Text, one_of(species.SPINS, "spin")]
    mass_ratio: Annotated[Value, _place(species.MASS_RATIO)] = 1.0
    coupling: Annotated[Text, one_of(species.COUPLINGS, "coupling")] = "plasma"
    sigma_v: Annotated[Value | None, _place(species.SIGMA_V)] = None
    wave: Annotated[Text, one_of(species.WAVES, "wave")] | None = None

    @property
    def member(self) -> Species:
        """The species itself."""
        return Species(**self.model_dump(exclude_none=True))

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.member  # noqa: B018  (building it checks it)
        return self


class MediatorTable(Table):
    """A model's `mediator`."""

    kind: Annotated[Text, one_of(mediators.KINDS, "kind of mediator")]
    mass: Annotated[Value, _place(mediators.MASS)]
    g: Annotated[Value | None, _place(mediators.G)] = None
    lifetime: Annotated[Value | None, _place(mediators.LIFETIME)] = None
    branching_nu: Annotated[Value | None, _place(mediators.BRANCHING_NU)] = None
    initial: Annotated[Value, _place(mediators.INITIAL)] = 0.0

    @property
    def member(self) -> Mediator:
        """The mediator itself."""
        return Mediator(**dict(self))

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.member  # noqa: B018
        return self


class ModelTable(Table):
    """A [[model]]. Its own `targets` are refined besides those of the scan."""

    name: Text | None = None
    species: Annotated[tuple[SpeciesTable, ...], BeforeValidator(listed)] = ()
    mediator: MediatorTable | None = None
    targets: Names = ()

    @property
    def sector(self) -> DarkSector:
        """The model itself."""
        mediator = None if self.mediator is None else self.mediator.member
        return DarkSector([table.member for table in self.species], self.name, mediator)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "species" not in self.model_fields_set and self.mediator is None:
            raise InputError(
                "The key species is missing. Give species, a mediator or both; species = [] is "
                "standard cosmology."
            )
        self.sector  # noqa: B018
        return self


def model_table(model: DarkSector) -> dict[str, Any]:
    """A model as a scan file gives it."""
    unused = {"sigma_v": None, "wave": None}
    return {
        "name": model.name,
        "species": [
            asdict(x) | (unused if (x.sigma_v, x.wave) == (0, "s") else {}) for x in model.species
        ],
        "mediator": model.mediator and asdict(model.mediator),
    }

"""The settings of a scan: what a scan file says, and what a store remembers."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from rayscan.common.errors import InputError
from rayscan.common.names import fold, is_name
from rayscan.common.schema import Table, Text, one_of
from rayscan.likelihood.joint import Likelihood
from rayscan.likelihood.measurements import Measurement, built_in, combination
from rayscan.models import domain
from rayscan.models.sectors import DarkSector
from rayscan.models.species import COUPLINGS, SPINS, Species
from rayscan.predictions.physics import Physics
from rayscan.scans.axes import Axes
from rayscan_engine.lattice import MAX_DEPTH

DEFAULT_TARGETS = ("planck+bbn", "simons+bbn")
DEFAULT_DEPTH = 4
MAX_MODELS, MAX_TARGETS, MAX_POINTS = 1000, 32, 20_000_000


def _listed(given: Any) -> Any:
    """A lone name or table stands for a list of one."""
    return [given] if isinstance(given, str | Mapping | DarkSector) else given


Targets = Annotated[tuple[Text, ...], BeforeValidator(_listed)]


class SpeciesTable(Table):
    """One of a model's `species`."""

    spin: Annotated[Text, one_of(SPINS, "spin")]
    mass_ratio: Annotated[float, Field(strict=True, gt=0)] = 1.0
    coupling: Annotated[Text, one_of(COUPLINGS, "coupling")] = "plasma"


class ModelTable(Table):
    """A [[model]]. Its own `targets` are refined besides those of the scan."""

    name: Text | None = None
    species: Annotated[tuple[SpeciesTable, ...], BeforeValidator(_listed)]
    targets: Targets = ()

    @property
    def sector(self) -> DarkSector:
        """The model itself."""
        return DarkSector([Species(**dict(species)) for species in self.species], self.name)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.sector  # noqa: B018  (building it checks it)
        return self


def model_table(model: DarkSector) -> dict[str, Any]:
    """A model as a scan file gives it."""
    return {
        "name": model.name,
        "species": [
            {k: v for k, v in asdict(species).items() if k in SpeciesTable.model_fields}
            for species in model.species
        ],
    }


class Settings(Table):
    """A whole scan file. One that only defines data, for a store that exists, needs no model."""

    targets: Targets = DEFAULT_TARGETS
    depth: Annotated[int, Field(strict=True)] = DEFAULT_DEPTH
    model: tuple[ModelTable, ...] = ()
    axes: Axes = Axes()
    physics: Physics = Physics()
    data: dict[Text, Measurement] = Field(default_factory=dict)

    @property
    def models(self) -> dict[str, DarkSector]:
        """The models by name."""
        return {(sector := table.sector).name: sector for table in self.model}

    @property
    def measurements(self) -> dict[str, Measurement]:
        """All data sets by name. A user's takes the place of a built-in one of its name."""
        own = {fold(name) for name in self.data}
        return {name: data for name, data in built_in().items() if name not in own} | self.data

    def spelled(self, data: str) -> str:
        """A combination of data sets, with each name as it was defined."""
        return "+".join(combination(data, self.measurements))

    def likelihood(self, data: str) -> Likelihood:
        """The joint likelihood of a combination of data sets."""
        known = self.measurements
        return Likelihood([known[name] for name in sorted(combination(data, known))])

    def targets_of(self, model: ModelTable | None = None) -> list[str]:
        """The combinations for which a model, or every model, is refined: each once."""
        spellings = map(self.spelled, self.targets + (model.targets if model else ()))
        distinct: dict[frozenset[str], str] = {}
        for data in spellings:
            distinct.setdefault(frozenset(data.split("+")), data)
        return list(distinct.values())

    def expected_points(self, model: ModelTable) -> int:
        """Roughly how many points a model takes: contours double in cells with each level."""
        lattice = self.axes.lattice
        columns, rows = lattice.uniform_shape(0)
        per_target = 8 * columns << self.depth if lattice.free.all() else 8 * self.depth
        return columns * rows + per_target * len(self.targets + model.targets)

    def changed(self, **changes: Any) -> "Settings":
        """These settings with other values for some keys, checked anew."""
        return Settings.parse(self.model_dump() | changes)

    @field_validator("depth")
    @classmethod
    def _check_depth(cls, depth: int) -> int:
        if not 0 <= depth <= MAX_DEPTH:
            raise InputError(f"The depth is {depth}. Give one from 0 to the limit of {MAX_DEPTH}.")
        return depth

    @field_validator("model", mode="before")
    @classmethod
    def _as_tables(cls, given: Any) -> Any:
        if not isinstance(models := _listed(given), list | tuple):
            return models
        if len(models) > MAX_MODELS:
            raise InputError(
                f"{len(models)} models are over the limit of {MAX_MODELS}. Split the scan."
            )
        return [model_table(model) if isinstance(model, DarkSector) else model for model in models]

    @field_validator("model")
    @classmethod
    def _check_model_names(cls, models: tuple[ModelTable, ...]) -> tuple[ModelTable, ...]:
        _check_distinct([model.sector.name for model in models], "model")
        return models

    @field_validator("data")
    @classmethod
    def _check_data_names(cls, data: dict[str, Measurement]) -> dict[str, Measurement]:
        for name in data:
            if "+" in name or not is_name(name):
                raise InputError(f"{name!r} cannot name a data set. Use plain text without a +.")
        _check_distinct(list(data), "data set")
        return data

    def check_runnable(self, source: str = "") -> None:
        """Refuse settings that are well formed, but that no scan can carry out."""
        prefix = f"{source}: " if source else ""
        if not self.model:
            raise InputError(f"{prefix}There is no [[model]]. `rayscan init` writes an example.")
        for model in self.model:
            if not 0 < len(self.targets) <= MAX_TARGETS - len(model.targets):
                raise InputError(
                    f"{prefix}Give from 1 to {MAX_TARGETS} targets, like 'planck+bbn'."
                )
            try:
                self.targets_of(model)
            except InputError as error:
                raise InputError(f"{prefix}In targets: {error}") from None
            domain.check_box(model.sector, {"m_chi": self.axes.m_chi})
        points = sum(map(self.expected_points, self.model))
        if points > MAX_POINTS:
            raise InputError(
                f"{prefix}The scan would take about {points:,} points, over the limit of "
                f"{MAX_POINTS:,}. Lower the depth, or split the models over several stores."
            )


def _check_distinct(names: list[str], kind: str) -> None:
    counts = Counter(map(fold, names))
    for name in names:
        if counts[fold(name)] > 1:
            raise InputError(f"The {kind} name {name!r} is a duplicate. Give each its own name.")

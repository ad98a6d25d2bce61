"""A user's rates: a published set, with other tables for some of its reactions."""

import hashlib
import itertools
import os
import warnings
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, ValidationInfo, field_validator, model_validator

from rayscan.background.grid import T_END
from rayscan.common.errors import InputError, RayscanWarning
from rayscan.common.names import fold, resolve
from rayscan.common.schema import Number, Table, Text, beside_file, one_of
from rayscan.common.tables import read_table
from rayscan.common.toml import read_toml
from rayscan.models.constants import K_BOLTZMANN
from rayscan.network.nuclides import FULL, reaction_named
from rayscan.network.rate_sets import DEFAULT_RATES, RATE_SETS, published_table

T9_UNIT = 1e9 * K_BOLTZMANN  # MeV
T9_COLDEST = T_END / T9_UNIT
# The compilations end here. Nuclei hold under 10⁻¹⁰ of the baryons by then, and once their
# reactions are on they reach equilibrium within a step.
T9_HOTTEST = 10.0

_COLUMNS = "T₉ (the temperature in 10⁹ K), N_A⟨σv⟩ [cm³/mol/s] and the 1σ error factor"
_TABLE_ENDINGS = (".txt", ".dat", ".csv", ".tsv")
_MAX_MEGABYTES = 1  # a store keeps the table in its attributes
_WIDEST_STEP = 2.0  # in T₉, as a factor
_LARGEST_SPREAD = 1e3
_PLAUSIBLE_CHANGE = 1e3


class RateTable(Table):
    """One reaction's rate N_A⟨σv⟩ [cm³/mol/s] and its 1σ factor, at rising T₉."""

    t9: tuple[Number, ...]
    rate: tuple[Number, ...]
    spread: tuple[Number, ...]

    @model_validator(mode="after")
    def _serves_the_network(self) -> Self:
        if not len(self.t9) == len(self.rate) == len(self.spread) > 0:
            raise InputError("Give t9, rate and spread as lists of one length.")
        _check_temperatures(self.t9)
        given = [
            *itertools.dropwhile(lambda row: row[1] == 0, zip(self.t9, self.rate, strict=True))
        ]
        for t9, rate in given:
            if rate <= 0:
                raise InputError(
                    f"The rate is {rate:g} at T₉ = {t9:g}. Give rates above 0, and not their "
                    "logarithms. Only the coldest rows may be 0."
                )
        if 0 < len(given) < 4:
            raise InputError("A cubic needs four rates above 0. Add rows.")
        for t9, spread in zip(self.t9, self.spread, strict=True):
            if not 1 <= spread <= _LARGEST_SPREAD:
                raise InputError(
                    f"The error factor is {spread:g} at T₉ = {t9:g}. Give a factor from 1 to "
                    f"{_LARGEST_SPREAD:g}: 1.05 for an error of 5%, or 1 for none."
                )
        return self


def _check_temperatures(t9: tuple[float, ...]) -> None:
    if not 0 < t9[0] <= T9_COLDEST or t9[-1] < T9_HOTTEST:
        raise InputError(
            f"The table covers T₉ = {t9[0]:g} to {t9[-1]:g}, and the network needs "
            f"{T9_COLDEST:.3g} to {T9_HOTTEST:g}. Extend it, with temperatures above 0 in 10⁹ K: "
            "rates are never extrapolated."
        )
    for low, high in itertools.pairwise(t9):
        if high <= low:
            raise InputError(f"T₉ = {high:g} is repeated or out of order. Sort the rows.")
        if high > _WIDEST_STEP * low and high > T9_COLDEST and low < T9_HOTTEST:
            raise InputError(
                f"The table jumps from T₉ = {low:g} to {high:g}, too far to interpolate. "
                f"Add rows, at most a factor of {_WIDEST_STEP:g} apart."
            )


def _from_text_file(given: Any, info: ValidationInfo) -> Any:
    """The table in the file that `given` names, if it names one."""
    if not isinstance(given, str | os.PathLike):
        return given
    path = beside_file(given, info)
    table = read_table(path, max_megabytes=_MAX_MEGABYTES)
    if len(table.numeric) != 3:
        raise InputError(f"{path} has {len(table.numeric)} columns. Give three: {_COLUMNS}.")
    columns = np.array(table.numbers(*table.numeric))
    rising = columns if columns[0, 0] < columns[0, -1] else columns[:, ::-1]
    return RateTable.parse(
        dict(zip(RateTable.model_fields, rising.tolist(), strict=True)), str(path)
    )


class OwnRates(Table):
    """A rates file. It holds the tables themselves, and so outlives the files that they were in."""

    name: Text = "own"
    base: Annotated[Text, one_of(RATE_SETS, "rate set")] = DEFAULT_RATES
    reactions: dict[str, Annotated[RateTable, BeforeValidator(_from_text_file)]]

    def __hash__(self) -> int:
        return hash((self.name, self.base, *self.reactions))

    def __str__(self) -> str:
        """The name, and a checksum that tells one edit of the tables from another."""
        content = self.model_dump_json(exclude={"name"}).encode()
        return f"{self.name} [{hashlib.sha256(content).hexdigest()[:8]}]"

    @field_validator("reactions")
    @classmethod
    def _by_key(cls, given: dict[str, RateTable]) -> dict[str, RateTable]:
        tables = {}
        for name, table in given.items():
            reaction = reaction_named(name)
            if reaction.key in tables:
                raise InputError(f"{reaction.label} is given twice. Remove one.")
            tables[reaction.key] = table
        return dict(sorted(tables.items()))

    @model_validator(mode="after")
    def _warn_of_other_units(self) -> Self:
        for reaction in (x for x in FULL.reactions if x.key in self.reactions):
            tables = dict(self.reactions[reaction.key]), published_table(self.base, reaction.key)
            own, usual = (np.interp(2.0, table["t9"], table["rate"]) for table in tables)
            if own and not 1 / _PLAUSIBLE_CHANGE < own / usual < _PLAUSIBLE_CHANGE:
                warnings.warn(
                    f"Your rate of {reaction.label} is {own / usual:.2g} times the {self.base} "
                    f"set's at T₉ = 2. Check that its columns are {_COLUMNS}.",
                    RayscanWarning,
                    stacklevel=1,
                )
        return self


Rates = str | OwnRates
"""The name of a published set, or a user's own."""


def as_rates(given: Any, info: ValidationInfo) -> Rates:
    """The rates that a name, a rates file, or a table with that file's keys stands for."""
    if isinstance(given, OwnRates | Mapping):
        return OwnRates.parse(given, folder=(info.context or {}).get("folder"))
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"Give the name of a rate set or of a rates file, not {given!r:.60}.")
    path = beside_file(given, info)
    is_set = fold(os.fspath(given)) in RATE_SETS
    if is_set or not (path.suffix or "/" in os.fspath(given)):
        return resolve(os.fspath(given), RATE_SETS, "rate set")
    if path.suffix.lower() in _TABLE_ENDINGS:
        raise InputError(
            f"{path} looks like the table of one reaction. Give a TOML file that says which: "
            f'the line [reactions], then a line such as ddtp = "{path.name}".'
        )
    entries = read_toml(path)
    named = entries if "name" in map(fold, entries) else {"name": path.name, **entries}
    return OwnRates.parse(named, str(path), folder=path.parent)


def rate_table(rates: Rates, key: str) -> Mapping[str, Any]:
    """The columns `t9`, `rate` and `spread` of a reaction."""
    if isinstance(rates, str):
        return published_table(rates, key)
    return dict(rates.reactions[key]) if key in rates.reactions else rate_table(rates.base, key)

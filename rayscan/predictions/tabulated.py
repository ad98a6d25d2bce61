"""A user's thermal history: read from a file, a mapping or a dataset, and checked."""

import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from rayscan.background.grid import T_END, T_START
from rayscan.common import headers
from rayscan.common.arrays import Floats
from rayscan.common.errors import InputError
from rayscan.common.headers import Heading
from rayscan.common.tables import read_table
from rayscan.common.units import unit_size
from rayscan.models.constants import HBAR, K_BOLTZMANN

# The unit of each column, and the names that it may have.
_COLUMNS = {
    "t": ("s", ["t", "time"]),
    "T": ("MeV", ["T", "T_gamma", "T_g", "T_gam", "T_photon", "temperature"]),
    "T_nu": ("MeV", ["T_nu", "T_neutrino"]),
    "a": ("", ["a", "scale_factor"]),
    "H": ("1/s", ["H", "hubble"]),
    "mu_nu": ("MeV", ["mu_nu", "mu"]),
    "xi_nu": ("", ["xi_nu"]),
}
_NAMES = {key: names for key, (_, names) in _COLUMNS.items()}
_NEEDED = ("t", "T", "T_nu", "a")
_FORM = "t [s], T [MeV], T_nu [MeV] and a, and perhaps H [1/s] and mu_nu [MeV]"

T_LOWEST_START = 5.0  # MeV
_WIDEST_STEP = 2.0  # in T, as a factor
_FEWEST_ROWS = 8
_ROUNDING = 1e-6

# H / T² [1/s/MeV²] is 0.4 to 0.7 in standard cosmology. Far from that, a unit is another one.
_USUAL_PACE, _PLAUSIBLE_PACE = 0.5, (0.05, 15.0)
_OTHER_UNITS = {  # the sizes [s, MeV] of the units of t and T
    "T seems to be in K": (1, K_BOLTZMANN),
    "T seems to be in 10⁹ K": (1, 1e9 * K_BOLTZMANN),
    "T seems to be in eV": (1, 1e-6),
    "T seems to be in keV": (1, 1e-3),
    "T seems to be in GeV": (1, 1e3),
    "t seems to be in minutes": (60, 1),
    "t seems to be in 1/MeV": (HBAR, 1),
    "t and T seem to be in 1/GeV and GeV": (HBAR / 1e3, 1e3),
}

Require = Callable[[np.ndarray, str], None]
"""Refuses the first row at which a condition is false, with a message."""


class Tabulated(NamedTuple):
    """The rows of a history, from hot to cold."""

    name: str
    time: Floats
    """[s], from any origin"""
    t_gamma: Floats
    t_nu: Floats
    scale_factor: Floats
    degeneracy: Floats
    """μν / Tν"""
    hubble: Floats | None
    """[1/s]"""
    xi_nu: float | None

    def every_other_row(self) -> Self:
        """Half of the rows, with the first and the last."""
        kept = [*range(0, len(self.time) - 2, 2), -1]
        fields: list[Any] = [x[kept] if isinstance(x, np.ndarray) else x for x in self]
        return type(self)(*fields)


def read_history(source: Any) -> Tabulated:
    """The history in a text file, or in anything that gives columns by name."""
    if isinstance(source, str | os.PathLike):
        name, table = os.fspath(source), read_table(source)
        found = table.find(**_NAMES)
        _check_found(name, found)
        values = [*table.numbers(*(heading.place for heading in found.values()))]
        require: Require = table.require
    elif hasattr(source, "keys"):
        name = "The history"
        found, values = _named_columns(source)
        require = _require_of_rows
    else:
        raise InputError(
            f"Give the history as a file, a mapping or a dataset, not {type(source).__name__}. "
            "For a model, call rayscan.predict."
        )
    pairs = zip(found.items(), values, strict=True)
    columns = {key: x * _unit_size(name, key, heading) for (key, heading), x in pairs}
    _check_rows(name, columns, require)

    hot_first = np.argsort(-columns["T"])
    columns = {key: x[hot_first] for key, x in columns.items()}
    rows = Tabulated(
        name,
        time=columns["t"],
        t_gamma=columns["T"],
        t_nu=columns["T_nu"],
        scale_factor=columns["a"],
        degeneracy=columns.get("mu_nu", 0) / columns["T_nu"],
        hubble=columns.get("H"),
        xi_nu=float(columns["xi_nu"][0]) if "xi_nu" in columns else None,
    )
    _check_units(rows)
    _check_coverage(rows)
    return rows


def _named_columns(source: Any) -> tuple[dict[str, Heading], list[Floats]]:
    keys = list(getattr(source, "variables", source).keys())  # a dataset's coordinates count too
    header = tuple(
        Heading.of(str(key), place, getattr(source[key], "attrs", {}).get("units", ""))
        for place, key in enumerate(keys)
    )
    found = headers.match(header, _NAMES)
    _check_found("The history", found)
    try:
        values = np.broadcast_arrays(
            *(np.asarray(source[keys[x.place]], float) for x in found.values())
        )
    except (TypeError, ValueError):
        values = ()
    if not values or values[0].ndim != 1:
        raise InputError(f"Give {', '.join(found)} as 1-D arrays of numbers, all of one length.")
    _require_of_rows(np.isfinite(values).all(axis=0), "a value is NaN or infinite. Drop the row.")
    return found, list(values)


def _require_of_rows(holds: Any, fault: str) -> None:
    if not np.all(holds):
        raise InputError(f"The history, at index {np.argmin(holds)}: {fault}")


def _check_found(name: str, found: Mapping[str, Heading]) -> None:
    if missing := [key for key in _NEEDED if key not in found]:
        raise InputError(
            f"{name} has no column named {', '.join(missing)}. Name the columns {_FORM}."
        )


def _unit_size(name: str, key: str, heading: Heading) -> float:
    unit = _COLUMNS[key][0]
    size = unit_size(heading.unit, unit)
    if size is None and unit == "MeV" and (kelvins := unit_size(heading.unit, "K")):
        size = kelvins * K_BOLTZMANN
    if size is None:
        raise InputError(f"{name} has {heading}. Give it {f'in {unit}' if unit else 'no unit'}.")
    return size


def _check_rows(name: str, columns: Mapping[str, Floats], require: Require) -> None:
    temperature = columns["T"]
    if len(temperature) < _FEWEST_ROWS:
        raise InputError(f"{name} has only {len(temperature)} rows. Give about 200 or more.")
    for key in (key for key in ("T", "T_nu", "a", "H") if key in columns):
        require(columns[key] > 0, f"{key} is not above 0. Give values, and not their logarithms.")
    cooling = np.sign(temperature[0] - temperature[-1])
    for key, trend in {"T": -cooling, "t": cooling, "a": cooling}.items():
        require(
            np.append(True, trend * np.diff(columns[key]) > 0),
            f"{key} is not monotonic. While T falls, t and a must rise, at every row: sort the "
            "rows, drop repeated ones, or print more digits.",
        )
    require(
        abs(np.log10(columns["T_nu"] / temperature)) < 1,
        "T_nu and T are over a factor of 10 apart. Give both in MeV.",
    )
    require(
        abs(columns.get("mu_nu", 0) / columns["T_nu"]) < 10,
        "mu_nu is over 10 times T_nu. Give it in MeV, and not as a ratio to T_nu.",
    )
    if "xi_nu" in columns:
        require(columns["xi_nu"] == columns["xi_nu"][0], "xi_nu changes. Give a constant.")


def _check_units(rows: Tabulated) -> None:
    """Refuse a history that never expands at a pace near the standard one."""

    def paces(second: float, mev: float) -> Floats:
        temperature = mev * np.sqrt(rows.t_gamma[1:] * rows.t_gamma[:-1])
        hubble = np.diff(np.log(rows.scale_factor)) / np.diff(rows.time) / second
        relevant = (temperature > T_END) & (temperature < T_START)
        return (hubble / temperature**2)[relevant if relevant.any() else ...]

    low, high = _PLAUSIBLE_PACE
    if paces(1, 1).max() > low and paces(1, 1).min() < high:
        return
    misfits = {x: abs(np.log(np.median(paces(*y)) / _USUAL_PACE)) for x, y in _OTHER_UNITS.items()}
    best = min(misfits, key=misfits.__getitem__)
    cause = best if misfits[best] < 1 else "t or T seems to be in other units"
    raise InputError(
        f"{rows.name} expands {np.median(paces(1, 1)) / _USUAL_PACE:.1g} times as fast as standard "
        f"cosmology: {cause}. Give t in s and temperatures in MeV, or put the unit in the "
        "column's name, as in T [K]."
    )


def _check_coverage(rows: Tabulated) -> None:
    hot, cold = rows.t_gamma[:-1], rows.t_gamma[1:]
    if hot[0] < T_LOWEST_START * (1 - _ROUNDING) or cold[-1] > T_END * (1 + _ROUNDING):
        raise InputError(
            f"{rows.name} is too short: it covers T = {hot[0]:g} to {cold[-1]:g} MeV, and "
            f"nucleosynthesis needs {T_LOWEST_START:g} to {T_END:g} MeV. Extend it: a history is "
            "never extrapolated."
        )
    for gap in np.flatnonzero(
        (hot > _WIDEST_STEP * cold) & (hot > T_END) & (cold < T_LOWEST_START)
    ):
        raise InputError(
            f"{rows.name} is too coarse: it jumps from T = {hot[gap]:g} to {cold[gap]:g} MeV. "
            "Give about 40 rows for each factor of 10 in T."
        )

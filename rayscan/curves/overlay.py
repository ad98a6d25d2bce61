"""A user's own curve, named as `FILE[:options]`."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

from rayscan.common.errors import InputError, RayscanWarning
from rayscan.common.names import suggest
from rayscan.common.paths import PathLike, path_text, user_path
from rayscan.common.tables import read_table
from rayscan.common.units import UNITS, unit_size
from rayscan.curves.columns import Columns, from_header, is_understood, recognise
from rayscan.curves.curve import Curve, to_curve

_CHOICES = {
    "quantity": ("sigma_e", "y", "epsilon", "epsilon2"),
    "mass": ("m_chi", "mA"),
    "mass_unit": tuple(UNITS["MeV"]),
}
_AREAS = ("cm2", "pb", "fb")


def read_overlay(spec: PathLike, mass_ratio: float = 3.0) -> Curve:
    """Read `FILE[:options]`, such as `my.csv:epsilon,mA,GeV,label=My limit`.

    The options say what the header does not: the quantity (`sigma_e`, `y`, `epsilon`, or `epsilon2`
    for ε²), the mass (`m_chi` or `mA`), and their units, such as `GeV` and `pb`. σ̄_e is in cm²
    unless stated. `label=` comes last and takes the rest of the text.
    """
    path, options = _split_spec(path_text(spec))
    options, *label = re.split(r"(?:^|,)\s*label\s*=", options, maxsplit=1, flags=re.IGNORECASE)
    given = _parse_options(options)
    table = read_table(path)
    header, unknown = from_header(table)
    columns = _laid_over(path, header, given)
    _check_is_complete(path, columns, unknown)
    if unknown:
        _warn(
            f"The header of {path} says {' and '.join(map(repr, unknown))}, which rayscan does not "
            f"know. The file is read as {_in_words(columns)}. Check that it holds just that."
        )
    return to_curve(label[0].strip() if label else path.stem, table, columns, mass_ratio)


def _split_spec(spec: str) -> tuple[Path, str]:
    """Names of files and labels may hold colons too, so the file is the longest that exists."""
    ends = [colon.start() for colon in re.finditer(r":(?![\\/])|$", spec)]
    paths = {end: user_path(spec[:end]) for end in ends}
    end = max((end for end in ends if os.path.exists(paths[end])), default=ends[0])  # noqa: PTH110
    return paths[end], spec[end + 1 :]


def _parse_options(options: str) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for option in filter(None, map(str.strip, options.split(","))):
        meaning = {field: value for field, value in recognise(option)._asdict().items() if value}
        if not meaning or not is_understood(option):
            known = [choice for choices in (*_CHOICES.values(), _AREAS) for choice in choices]
            raise InputError(
                f"Unknown overlay option {option!r}. {suggest(option, [*known, 'label=TEXT'])}"
            )
        for field, value in meaning.items():
            if not _same(given.setdefault(field, value), value):
                raise InputError(f"The overlay options give {given[field]} and {value}. Keep one.")
    return given


def _laid_over(path: Path, header: Columns, given: dict[str, Any]) -> Columns:
    """The header's meaning with the options laid over it."""
    if (header.quantity, given.get("quantity")) == ("epsilon2", "epsilon"):
        _warn(f"The header of {path} says ε², so it is read as ε². If it holds ε, mend the header.")
        given = given | {"quantity": "epsilon2"}
    for field, value in given.items():
        if (stated := getattr(header, field)) and not _same(stated, value):
            _warn(f"The header of {path} says {stated}, but it is read as {value}, as asked.")
    if header.quantity and header.quantity != given.get("quantity", header.quantity):
        header = header._replace(unit=None)
    columns = header._replace(**given)
    # σ̄_e and y are plotted against mχ by convention. ε is plotted against either mass.
    if columns.mass is None and columns.quantity not in ("epsilon", "epsilon2"):
        columns = columns._replace(mass="m_chi")
    return columns


def _check_is_complete(path: Path, columns: Columns, unknown: list[str]) -> None:
    missing = [field for field in _CHOICES if getattr(columns, field) is None]
    if not missing:
        return
    needs = " or ".join(
        f"the {field.replace('_', ' ')} ({', '.join(_CHOICES[field])})" for field in missing
    )
    if unknown:
        raise InputError(
            f"{path} does not state {needs} in a way that rayscan knows: its header says "
            f"{' and '.join(map(repr, unknown))}. If that is just another name, add the option "
            f"after {path.name}: or rename the column. If not, convert the values first."
        )
    raise InputError(
        f"{path} does not state {needs}. Add the options that describe it, as in "
        f"{path.name}:sigma_e,m_chi,MeV, or a header such as 'mA [GeV], epsilon^2'."
    )


def _same(one: str, other: str) -> bool:
    """Whether two options or headings mean the same, as `MeV` and `MeV/c^2` do."""
    sizes = ((unit_size(one, unit), unit_size(other, unit)) for unit in ("MeV", "cm²"))
    return one == other or any(first and first == second for first, second in sizes)


def _in_words(columns: Columns) -> str:
    unit = columns.unit or ("cm²" if columns.quantity == "sigma_e" else "")
    value = f"{columns.quantity} [{unit}]" if unit else columns.quantity
    return f"{value} against {columns.mass} [{columns.mass_unit}]"


def _warn(message: str) -> None:
    warnings.warn(message, RayscanWarning, stacklevel=3)

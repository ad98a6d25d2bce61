"""A user's own curve, named as `FILE[:options]`."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

from rayscan.common.errors import InputError, RayscanWarning
from rayscan.common.names import suggest
from rayscan.common.paths import PathLike
from rayscan.common.tables import read_table
from rayscan.common.units import UNITS
from rayscan.curves.columns import Columns, from_header, from_option
from rayscan.curves.curve import Curve, to_curve

_CHOICES = {
    "quantity": ("sigma_e", "y", "epsilon", "epsilon2"),
    "mass": ("m_chi", "mA"),
    "mass_unit": tuple(UNITS["MeV"]),
}


def read_overlay(spec: PathLike, mass_ratio: float = 3.0) -> Curve:
    """Read `FILE[:options]`, such as `my.csv:epsilon,mA,GeV,label=My limit`.

    The options say what the header does not: the quantity (`sigma_e` in cm², `y` or `epsilon`),
    the mass (`m_chi` or `mA`) and its unit. `label=` comes last and takes the rest of the text.
    """
    path, options = _split_spec(os.fspath(spec))
    options, *label = re.split(r"(?:^|,)\s*label\s*=", options, maxsplit=1, flags=re.IGNORECASE)
    given = _parse_options(options)
    table = read_table(path)
    columns = _combine(path, given, from_header(table)[0])
    return to_curve(label[0].strip() if label else path.stem, table, columns, mass_ratio)


def _split_spec(spec: str) -> tuple[Path, str]:
    """Names of files and labels may hold colons too, so the file is the longest that exists."""
    ends = [colon.start() for colon in re.finditer(r":(?![\\/])|$", spec)]
    paths = {end: os.path.expanduser(spec[:end]) for end in ends}  # noqa: PTH111 (never raises)
    end = max((end for end in ends if os.path.exists(paths[end])), default=ends[0])  # noqa: PTH110
    return Path(paths[end]), spec[end + 1 :]


def _parse_options(options: str) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for option in filter(None, map(str.strip, options.split(","))):
        meaning = {field: value for field, value in from_option(option)._asdict().items() if value}
        if not meaning:
            known = [choice for choices in _CHOICES.values() for choice in choices]
            raise InputError(
                f"Unknown overlay option {option!r}. {suggest(option, [*known, 'label=TEXT'])}"
            )
        for field, value in meaning.items():
            if given.setdefault(field, value) != value:
                raise InputError(f"The overlay options give {given[field]} and {value}. Keep one.")
    return given


def _combine(path: Path, given: dict[str, Any], header: Columns) -> Columns:
    """The header's meaning with the options laid over it, if together they leave no doubt."""
    for field, value in given.items():
        if (stated := getattr(header, field)) not in (None, value):
            warnings.warn(
                f"The header of {path} says {stated}, but it is read as {value}, as asked.",
                RayscanWarning,
                stacklevel=3,
            )
    columns = header._replace(**given)
    # σ̄_e and y are plotted against mχ by convention. ε is plotted against either mass.
    if columns.mass is None and columns.quantity != "epsilon":
        columns = columns._replace(mass="m_chi")
    unknown = [field for field in _CHOICES if getattr(columns, field) is None]
    if unknown:
        needs = " or ".join(
            f"the {field.replace('_', ' ')} ({', '.join(_CHOICES[field])})" for field in unknown
        )
        raise InputError(
            f"{path} does not state {needs}. Add options, as in {path.name}:epsilon,mA,GeV, "
            "or a header such as 'm_chi [MeV], sigma_e [cm2]'."
        )
    return columns

"""What the columns of a table hold, as headers and options spell it."""

import re
from typing import NamedTuple

from rayscan.common.headers import Header, Heading, plain
from rayscan.common.tables import Table
from rayscan.common.units import is_unit, unit_size

# Patterns for names that `plain` has stripped.
_MIXING = r"(eps(ilon)?|kineticmixing)"
_MASSES = {
    "m_chi": r"m(ass)?(chi|x|dm)|(chi|dm|darkmatter)mass",
    "mA": r"m(ass)?(a|ap|aprime|v|med)|(a|aprime|darkphoton|mediator)mass",
}
_QUANTITIES = {
    "sigma_e": r"(bar)?sigma(bar)?e?(bar)?|crosssection|xsec",
    "y": r"y",
    "epsilon": rf"(var)?{_MIXING}",
    "epsilon2": rf"(var)?{_MIXING}(2|sq|sqr|squared)",
}
_ANY_MASS = r"m|mass"
_JOINED_UNIT = re.compile(r"(.+?)(?:in)?([kmgt]?ev(?:/c\^?[2²])?|cm\^?[2²])", re.IGNORECASE)


class Columns(NamedTuple):
    """The meaning and the places of the two columns of a curve. None stands for unknown."""

    mass: str | None = None
    mass_unit: str | None = None
    quantity: str | None = None
    unit: str | None = None
    """Of the quantity, as written"""
    places: tuple[int, int] | None = None


def from_option(option: str) -> Columns:
    """What one option says, such as `mA`, `GeV`, `eps^2`, `pb` or `m_chi [MeV]`."""
    if is_unit(option) or (option and unit_size(option, "")):
        return _meaning(Heading(0, "", option))
    return _meaning(Heading.of(option))


def from_header(table: Table) -> tuple[Columns, str]:
    """What the last line that names a mass over a column says, and what it calls the value."""
    for header in table.headers():
        if places := _places(header, table.numeric):
            mass, value = (_meaning(header[place]) for place in places)
            columns = Columns(mass.mass, mass.mass_unit, value.quantity, value.unit, places)
            return columns, header[places[1]].name
    return Columns(), ""


def _places(header: Header, numeric: tuple[int, ...]) -> tuple[int, int] | None:
    meanings = {place: _meaning(header[place]) for place in numeric}
    masses = [
        place
        for place, meaning in meanings.items()
        if meaning.mass or meaning.mass_unit or _is(_ANY_MASS, header[place].name)
    ]
    others = [place for place in numeric if place not in masses]
    values = [place for place in others if meanings[place].quantity] or others
    return (masses[0], values[0]) if len(masses) == len(values) == 1 else None


def _meaning(heading: Heading) -> Columns:
    _, name, unit = heading.without_suffix()
    if not unit and is_unit(name):
        name, unit = "", name
    elif not unit and (joined := _JOINED_UNIT.fullmatch(name)):
        name, unit = joined.groups()
    name = name.split("=")[0]  # as in y = ε² α_D (mχ/mA′)⁴
    mass, quantity = _matching(_MASSES, name), _matching(_QUANTITIES, name)
    if mass or _is(_ANY_MASS, name) or (not name and unit and unit_size(unit, "MeV")):
        return Columns(mass, unit or None)
    is_remark = "=" in unit or "=" in heading.name or "%" in unit  # y (α_D = 0.5), ε (90% CL)
    return Columns(quantity=quantity, unit=None if is_remark else unit or None)


def _is(pattern: str, name: str) -> bool:
    return re.fullmatch(pattern, plain(name), re.IGNORECASE) is not None


def _matching(patterns: dict[str, str], name: str) -> str | None:
    return next((key for key, pattern in patterns.items() if _is(pattern, name)), None)

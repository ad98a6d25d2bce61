"""What the columns of a table hold, as headers and options spell it."""

import re
from typing import NamedTuple

from rayscan.common.headers import Header, Heading, plain
from rayscan.common.tables import Table
from rayscan.common.units import is_unit, unit_size

# Patterns for names that `plain` has stripped.
_MIXING = r"((var)?eps(ilon)?|kineticmixing)"
_MASSES = {
    "m_chi": r"m(ass)?(chi|x|dm)|(chi|dm|darkmatter)mass",
    "mA": r"m(ass)?(a|ap|aprime|v|med)|(a|aprime|darkphoton|mediator)mass",
}
_QUANTITIES = {
    "sigma_e": r"(bar)?sigma(bar)?e?(bar)?|crosssection|xsec",
    "y": r"y",
    "epsilon": _MIXING,
    "epsilon2": rf"{_MIXING}(2|sq|sqr|squared)",
}
_ANY_MASS = r"m|mass"
_SAYS_NOTHING = r"|x|y|m|mass|lower|upper|(lower|upper)?(limit|bound)|value|line|curve|col(umn)?\d*"

_JOINED_UNIT = re.compile(r"(.+?)(?:in)?([kmgt]?ev(?:/c\^?[2²])?|cm\^?[2²])", re.IGNORECASE)
# As in ε (90% CL), y (α_D = 0.5) or y (scalar)
_REMARK = re.compile(r"[(\[][^()\[\]]*[=%][^()\[\]]*[)\]]|(?<=^y) *[(\[][a-wA-W].*")


class Columns(NamedTuple):
    """The meaning and the places of the two columns of a curve. None stands for unknown."""

    mass: str | None = None
    mass_unit: str | None = None
    quantity: str | None = None
    unit: str | None = None
    """Of the quantity: an area, or a power of ten"""
    places: tuple[int, int] | None = None


def recognise(text: str) -> Columns:
    """What a heading or an option says, such as `m_{A'} [GeV]`, `eps^2`, `MeV` or `1e-40 cm2`."""
    name, unit = _name_and_unit(text)
    mass, quantity = _matching(_MASSES, name), _matching(_QUANTITIES, name)
    if unit and unit_size(unit, "MeV") and not unit_size(unit, ""):
        return Columns(mass, unit)
    if unit and not unit_size(unit, "cm²" if quantity in (None, "sigma_e") else ""):
        return Columns()
    return Columns(mass, None, quantity, unit or None)


def from_header(table: Table) -> tuple[Columns, list[str]]:
    """What the last line that names a mass or a quantity says, and what is not understood in it."""
    for header in table.headers():
        if places := _places(header, table.numeric):
            texts = [str(header[place]) for place in places]
            mass, value = map(recognise, texts)
            if _is("x", header[places[0]].name) and value.quantity == "y":
                value = value._replace(quantity=None)  # the axes of a digitised plot
            columns = Columns(mass.mass, mass.mass_unit, value.quantity, value.unit, places)
            return columns, [text for text in texts if not is_understood(text)]
    return Columns(), []


def _places(header: Header, numeric: tuple[int, ...]) -> tuple[int, int] | None:
    meanings = {place: recognise(str(header[place])) for place in numeric}
    masses = [
        place
        for place, meaning in meanings.items()
        if meaning.mass or meaning.mass_unit or _is(_ANY_MASS, header[place].name)
    ]
    values = [place for place, meaning in meanings.items() if meaning.quantity]
    masses = masses or [place for place in numeric if place not in values]
    values = values or [place for place in numeric if place not in masses]
    return (masses[0], values[0]) if len(masses) == len(values) == 1 else None


def _name_and_unit(text: str) -> tuple[str, str]:
    text = _REMARK.sub("", text).strip()
    if text and (is_unit(text) or unit_size(text, "")):
        return "", text
    _, name, unit = Heading.of(text).without_suffix()
    if not unit and (joined := _JOINED_UNIT.fullmatch(name)):
        name, unit = joined.groups()
    return name.split("=")[0], unit  # as in y = ε² α_D (mχ/mA′)⁴


def is_understood(text: str) -> bool:
    """Whether `recognise` leaves out nothing that `text` says."""
    meaning, (name, unit) = recognise(text), _name_and_unit(text)
    knows_name = meaning.mass or meaning.quantity or _is(_SAYS_NOTHING, name)
    return bool(knows_name) and unit == (meaning.mass_unit or meaning.unit or "")


def _is(pattern: str, name: str) -> bool:
    return re.fullmatch(pattern, plain(name), re.IGNORECASE) is not None


def _matching(patterns: dict[str, str], name: str) -> str | None:
    return next((key for key, pattern in patterns.items() if _is(pattern, name)), None)

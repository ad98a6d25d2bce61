"""What the columns of a table hold, as headers and options spell it."""

import re
import unicodedata
from typing import NamedTuple

from rayscan.common.tables import DELIMITERS, Table, split

MEV_PER_UNIT = {"eV": 1e-6, "keV": 1e-3, "MeV": 1.0, "GeV": 1e3, "TeV": 1e6}

# Patterns for names that `_plain` has stripped.
_UNIT = re.compile(r"(.*?)(?:in)?([kmgt]?ev)(?:c2)?")
_ANY_MASS = re.compile(r"m|mass")
_MASSES = {
    "m_chi": re.compile(r"m(ass)?(chi|χ|x|dm)|(chi|χ|dm|darkmatter)mass"),
    "mA": re.compile(r"m(ass)?(a|ap|aprime|v|med)|(a|aprime|darkphoton|mediator)mass"),
}
_QUANTITIES = {
    "sigma_e": re.compile(r"((sigma|σ)e?|crosssection|xsec)((in)?cm2)?"),
    "y": re.compile(r"y(=.*)?"),
    "epsilon": re.compile(r"(var)?eps(ilon)?|ε|kineticmixing"),
}


class Columns(NamedTuple):
    """The meaning and the places of the two columns of a curve. None stands for unknown."""

    mass: str | None = None
    mass_unit: str | None = None
    quantity: str | None = None
    places: tuple[int, int] | None = None


def recognise(name: str) -> Columns:
    """What one name says, such as `m_{A'} [GeV]`, `MeV` or `sigma_e`."""
    name, unit = _plain(name), None
    if with_unit := _UNIT.fullmatch(name):
        name, unit = with_unit[1], next(u for u in MEV_PER_UNIT if u.lower() == with_unit[2])
        if name and not _ANY_MASS.fullmatch(name) and not _matching(_MASSES, name):
            return Columns()
    return Columns(_matching(_MASSES, name), unit, _matching(_QUANTITIES, name))


def from_header(table: Table) -> Columns:
    """What the header says: the last line above the rows that names a mass over a column."""
    for line in reversed(table.preamble):
        for delimiter in DELIMITERS:
            names = split(_keep_units_with_names(line), delimiter)
            if table.numeric[-1] < len(names) <= table.width + 1:
                columns = _from_names({place: names[place] for place in table.numeric})
                if columns != Columns():
                    return columns
    return Columns()


def _from_names(names: dict[int, str]) -> Columns:
    meanings = {place: recognise(name) for place, name in names.items()}
    masses = [
        place
        for place, meaning in meanings.items()
        if meaning.mass or meaning.mass_unit or _ANY_MASS.fullmatch(_plain(names[place]))
    ]
    others = [place for place in names if place not in masses]
    values = [place for place in others if meanings[place].quantity] or others
    if len(masses) != 1 or len(values) != 1:
        return Columns()
    return meanings[masses[0]]._replace(
        quantity=meanings[values[0]].quantity, places=(masses[0], values[0])
    )


def _keep_units_with_names(line: str) -> str:
    """Close the gaps in `m_chi [MeV]` and `y (a, b)`, so that no delimiter splits a name."""
    line = re.sub(r"(?<=\by) *\([^()]*\)", "", line, flags=re.IGNORECASE)
    return re.sub(r"(?<=[^\s,;|]) +(?=[\[(/]|(in )?([kMGT]?eV|cm\^?[2²]))", "", line)


def _plain(name: str) -> str:
    """A name without case, accents, punctuation or LaTeX's decorations."""
    name = unicodedata.normalize("NFKD", name).casefold()
    name = re.sub(r"\\(mathrm|rm|text|overline)|bar", "", name)
    return "".join(letter for letter in name if letter.isalnum() or letter == "=")


def _matching(patterns: dict[str, re.Pattern[str]], name: str) -> str | None:
    return next((key for key, pattern in patterns.items() if pattern.fullmatch(name)), None)

"""The names and units above a table's columns, in the styles that people and programs write."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rayscan.common.cells import DELIMITERS, split
from rayscan.common.errors import InputError
from rayscan.common.units import is_unit

_MOST_LINES = 100  # above the rows, in which a header is looked for
_LONGEST_NAME = 200

_LABEL = re.compile(r"^\s*(?:columns?|fields?)\s*[:=]", re.IGNORECASE)
_GROUP = re.compile(r"\[[^\[\]]{0,80}\]|\([^()]{0,80}\)|\$[^$]{0,80}\$")
_GAP_BEFORE_UNIT = re.compile(
    r"(?<=[^\s,;|])(?: / | +(?=[\[(/]|"
    r"in (?:1/)?[sK]\b|(?:in )?(?:[kMGT]?eV|cm\^?[2²]|[pf]b)\b))(?:in )?"
)
_NUMBERING = re.compile(r"^(?:\d+[:.)]|\[\d+\])\s*(?=\D)")
_BRACKETED = re.compile(r"(.*?)\s*(?<![\^_])(?:\[(.*)\]|\((.*)\))[\s$]*")
_BEFORE_SUFFIX = re.compile(r"[ _]in[ _]|\s*/\s*|[ _]")
_NO_UNIT = re.compile(r"[-–—1]?|none|dimensionless|unitless", re.IGNORECASE)
_NOTES = re.compile(r"(?:note|comment|remark)s?", re.IGNORECASE)

# Inside brackets, delimiters are swapped for characters of private use while a line is split.
_HIDE = {ord(mark): 0xF0000 + ord(mark) for mark in DELIMITERS}
_SHOW = {hidden: mark for mark, hidden in _HIDE.items()}


class Heading(NamedTuple):
    """What stands above one column."""

    place: int
    name: str
    unit: str = ""
    """As written, for `units.unit_size`. Empty if there is none."""

    @classmethod
    def of(cls, text: str, place: int = 0, unit: str = "") -> "Heading":
        """The heading `T [MeV]`, `T (MeV)` or `2:T`. `unit` holds unless the text has one."""
        name = _NUMBERING.sub("", text.strip(" ,;|"))
        if bracketed := _BRACKETED.fullmatch(name):
            name, unit = bracketed[1], (bracketed[2] or bracketed[3] or "").strip()
        return cls(place, name, "" if _NO_UNIT.fullmatch(unit) else unit)

    def __str__(self) -> str:
        return f"{self.name} [{self.unit}]".lstrip() if self.unit else self.name

    def without_suffix(self) -> "Heading":
        """This heading with the unit taken out of a name like `T_MeV`, `T/MeV` or `t in s`."""
        for gap in () if self.unit else _BEFORE_SUFFIX.finditer(self.name):
            if gap.start() and is_unit(unit := self.name[gap.end() :]):
                return Heading(self.place, self.name[: gap.start()], unit)
        return self


Header = tuple[Heading, ...]


def headers(preamble: Sequence[str], fewest: int, width: int) -> Iterator[Header]:
    """Each way to read a line as `fewest` to `width` headings, from the last line upwards.

    Titles and comments can fit too. Only the names that a caller looks for tell them apart.
    """
    lines = [line for line in preamble if any(map(str.isalnum, line))][-_MOST_LINES:]
    upwards = list(zip(lines, [*lines[1:], ""], strict=False))[::-1]
    # A row of units belongs to the names above it, if there are any.
    for line, below in sorted(upwards, key=lambda pair: bool(_units(pair[0], width))):
        for names in _splittings(_LABEL.sub("", line), width):
            if fewest <= len(names) <= width and max(map(len, names)) <= _LONGEST_NAME:
                units = dict(enumerate(_units(below, len(names))))
                yield tuple(Heading.of(name, i, units.get(i, "")) for i, name in enumerate(names))


def match(header: Header, wanted: Mapping[str, Sequence[str]]) -> dict[str, Heading]:
    """The heading that bears one of each key's names. Letter case counts where it must: t, T."""
    found: dict[str, Heading] = {}
    for reading in (header, [heading.without_suffix() for heading in header]):
        for spell in (plain, lambda name: plain(name).casefold()):
            for key in [key for key in wanted if key not in found]:
                taken = {heading.place for heading in found.values()}
                free = [heading for heading in reading if heading.place not in taken]
                if heading := _first_named(free, [spell(name) for name in wanted[key]], spell):
                    found[key] = heading
    return {key: found[key] for key in wanted if key in found}


def plain(name: str) -> str:
    """A name without accents, punctuation or LaTeX's decorations, and with ν spelled nu."""
    name = re.sub(r"\\(?:mathrm|rm|text|overline|bar|var)", "", unicodedata.normalize("NFKD", name))
    return "".join(_latin(letter) for letter in name if letter.isalnum())


def _latin(letter: str) -> str:
    words = unicodedata.name(letter, "").split()
    if words[:1] != ["GREEK"]:
        return letter
    return words[-1].capitalize() if letter.isupper() else words[-1].lower()


def _first_named(
    headings: Sequence[Heading], names: Sequence[str], spell: Callable[[str], str]
) -> Heading | None:
    spelled = [(spell(heading.name), heading) for heading in headings]
    for name in names:
        same = [heading for spelling, heading in spelled if spelling == name]
        if len(same) > 1:
            raise InputError(
                f"columns {same[0].place + 1} and {same[1].place + 1} are both named "
                f"{same[0].name!r}. Rename or remove one."
            )
        if same:
            return same[0]
    return None


def _splittings(line: str, width: int) -> Iterator[list[str]]:
    """A header need not have the delimiter of its rows, and its names may hold single spaces."""
    line = _GAP_BEFORE_UNIT.sub(_hidden, _GROUP.sub(_hidden, line))
    aligned = re.sub(r"\s{2,}", "\t", line.strip())
    for text, delimiter in [*((line, mark) for mark in DELIMITERS[:-1]), (aligned, "\t")]:
        if len(names := split(text, delimiter)) <= width + 1:
            yield [name.translate(_SHOW) for name in names[:width]]
    # With one word too many, any name could be the one of two words.
    names = [name.translate(_SHOW) for name in split(line, " ")]
    yield names[:-1] if len(names) > width and _NOTES.fullmatch(names[-1]) else names


def _hidden(match: re.Match[str]) -> str:
    return match[0].translate(_HIDE)


def _units(line: str, most: int) -> list[str]:
    """The units in `line`, if it holds nothing else."""
    for delimiter in DELIMITERS:
        cells = [cell.translate(_SHOW) for cell in split(_GROUP.sub(_hidden, line), delimiter)]
        if len(cells) <= most and max(map(len, cells), default=0) <= _LONGEST_NAME:
            units = [_lone_unit(cell) for cell in cells]
            if None not in units and any(map(is_unit, filter(None, units))):
                return [unit or "" for unit in units]
    return []


def _lone_unit(cell: str) -> str | None:
    if _GROUP.fullmatch(cell):
        return cell[1:-1].strip()
    return cell if _NO_UNIT.fullmatch(cell) or is_unit(cell) else None

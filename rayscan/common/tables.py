"""Tables of numbers in text files, with the delimiters and decorations that people use."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rayscan.common import headers
from rayscan.common.arrays import Floats
from rayscan.common.cells import DELIMITERS, is_number, number, split
from rayscan.common.errors import InputError
from rayscan.common.file_kinds import text_kind
from rayscan.common.headers import Header, Heading
from rayscan.common.paths import PathLike
from rayscan.common.textfiles import read_text

MAX_MEGABYTES = 50

_HASH = r"#(?!DIV/0!|N/A|NAME\?|NUM!|REF!|VALUE!)"  # a spreadsheet's error is no comment
_COMMENT_LINE = re.compile(rf"""\s*(?P<quote>["']?)(?:{_HASH}|%|!|//|```)+""")
_BLANK = re.compile(r"""[\s,;|"]*""")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:[.,'\s]\d{3})+(?:[.,]\d*)?")
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 500, 50_000  # from which the layout is judged

Shape = tuple[bool, ...]
"""Which cells of a line are numbers."""


@dataclass(frozen=True)
class Table:
    """The rows of a file, and the lines of text above them."""

    path: PathLike
    preamble: list[str]
    """Titles, headers and comments, without the marks of a comment."""
    rows: list[str]
    lines: list[int]
    """The line of the file that each row is on, for messages."""
    delimiter: str
    width: int
    numeric: tuple[int, ...]
    """The columns that hold numbers."""

    def headers(self) -> Iterator[Header]:
        """What may be the header, nearest to the rows first."""
        return headers.headers(self.preamble, self.numeric[-1] + 1, self.width)

    def find(self, **wanted: Sequence[str]) -> dict[str, Heading]:
        """The columns with these names, as in `find(t=["t", "time"], T=["T", "T_gamma"])`.

        A key that the header lacks is left out. Of a key's names, the earlier ones are preferred.
        """
        try:
            return max((headers.match(h, wanted) for h in self.headers()), key=len, default={})
        except InputError as error:
            raise InputError(f"In {self.path}, {error}") from None

    def numbers(self, *places: int) -> Floats:
        """These columns, one in each row of the result. Every cell must be a finite number."""
        if self._regular is not None and max(places) < self.width:
            columns = self._regular.T[list(places)]
            if np.isfinite(columns).all():
                return columns
        picked = [
            (line, cells[place] if place < len(cells) else "")
            for line, cells in zip(self.lines, map(self._cells, self.lines, self.rows), strict=True)
            for place in places
        ]
        values = [self._value(line, cell) for line, cell in picked]
        self._check_decimal_mark(picked)
        return np.reshape(values, (-1, len(places))).T

    def require(self, holds: np.ndarray, fault: str) -> None:
        """Refuse the first row at which `holds` is false. `fault` names the cause and the mend."""
        if not np.all(holds):
            raise self._refusal(self.lines[np.argmin(holds)], fault)

    @cached_property
    def _regular(self) -> Floats | None:
        """All cells, if NumPy can read them, which it does twenty times as fast."""
        with contextlib.suppress(ValueError):
            delimiter = self.delimiter.strip(" ") or None
            cells = np.loadtxt(self.rows, delimiter=delimiter, comments=None, ndmin=2)
            if cells.shape == (len(self.rows), self.width):
                return cells
        return None

    def _cells(self, line: int, row: str) -> list[str]:
        cells = split(row, self.delimiter)
        count = (
            f"{self.path}, line {line} has {len(cells)} values, and most lines have {self.width}."
        )
        if any(map(is_number, cells[self.width :])):
            raise InputError(
                f"{count} Separate columns with a mark that is not inside the numbers."
            )
        # Between spaces, nothing shows which value is missing.
        if self.delimiter == " " and len(cells) <= self.numeric[-1] and all(map(is_number, cells)):
            raise InputError(f"{count} Complete the line, or begin it with # to skip it.")
        return cells

    def _value(self, line: int, cell: str) -> float:
        value = number(cell)
        if value is None or abs(value) == np.inf:
            found = f"{cell[:40]!r} is not a number" if cell else "a value is missing"
            mend = "Mend the line, or begin it with # to skip it."
            if _GROUPED.fullmatch(cell):
                mend = "Save the numbers without thousands separators."
            raise self._refusal(line, f"{found}. {mend}")
        return value

    def _check_decimal_mark(self, cells: list[tuple[int, str]]) -> None:
        """Refuse 1,500 or 1.500 unless the other cells show which mark is the decimal one."""
        commas = [cell for _, cell in cells if "," in cell]
        mixed = any("." in cell for _, cell in cells)
        if not commas or not (mixed or all(map(_THOUSANDS.fullmatch, commas))):
            return
        for line, cell in cells:
            if _THOUSANDS.fullmatch(cell):
                raise self._refusal(
                    line,
                    f"{cell} may show decimals or thousands. "
                    "Use one decimal mark in the whole file, and no thousands separators.",
                )

    def _refusal(self, line: int, fault: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {fault}")


def read_table(path: PathLike, *, max_megabytes: int = MAX_MEGABYTES) -> Table:
    """Find the table in a text file. The rows are those from the first line of numbers onwards."""
    text = read_text(path, max_megabytes=max_megabytes, any_code_page=True)
    lines = text.replace("−", "-").replace("\ufeff", "").split("\n")
    content = {n: row for n, line in enumerate(lines, start=1) if (row := _content(line))}
    delimiter, shape = _layout(_sample(list(content.values())))
    if (kind := text_kind(text)) and not (kind == "YAML" and shape):
        raise InputError(f"{path} is {kind}, and not a table. Save its columns as CSV.")
    if not shape:
        raise InputError(
            f"{path} has no line with two numbers. Give one row of the table on each line, with "
            "a comma, a semicolon, a tab or spaces between its numbers."
        )
    first = next(n for n, row in content.items() if _is_data(split(row, delimiter), shape))
    rows = {n: row for n, row in content.items() if n >= first}
    preamble = [_without_comment_mark(line) for line in lines[: first - 1]]
    numeric = tuple(place for place, holds_number in enumerate(shape) if holds_number)
    return Table(path, preamble, list(rows.values()), list(rows), delimiter, len(shape), numeric)


def _content(line: str) -> str:
    """A line without its comment. Nothing, if only delimiters are left."""
    if _COMMENT_LINE.match(line):
        return ""
    if "#" in line:
        line = re.split(_HASH, line, maxsplit=1)[0]
    return "" if _BLANK.fullmatch(line) else line


def _without_comment_mark(line: str) -> str:
    if mark := _COMMENT_LINE.match(line):
        line = mark["quote"] + line[mark.end() :]
    return re.split(rf" {_HASH}", line, maxsplit=1)[0]


def _sample(rows: list[str]) -> list[str]:
    rows = rows[:_SAMPLE_LINES]
    count = np.searchsorted(np.cumsum([len(row) for row in rows]), _SAMPLE_CHARACTERS)
    return rows[: max(int(count), 10)]


def _layout(sample: list[str]) -> tuple[str, Shape]:
    """The delimiter that finds two numbers on the most lines, and the commonest shape with it."""

    def fitness(delimiter: str) -> tuple[int, int]:
        debris = sum(shape.count(False) * n for shape, n in shapes[delimiter].items())
        return shapes[delimiter].total(), -debris

    shapes = {delimiter: _shapes(sample, delimiter) for delimiter in DELIMITERS}
    best = max(DELIMITERS, key=fitness)
    return best, max(shapes[best], key=shapes[best].__getitem__, default=())


def _shapes(sample: list[str], delimiter: str) -> Counter[Shape]:
    shapes = (tuple(map(is_number, split(row, delimiter))) for row in sample)
    return Counter(shape for shape in shapes if sum(shape) >= 2)


def _is_data(cells: list[str], shape: Shape) -> bool:
    """Whether a line is a row. A damaged one counts, so that it is not taken for a title."""
    expected = [cell for cell, holds_number in zip(cells, shape, strict=False) if holds_number]
    if sum(map(is_number, expected)) >= 2:
        return True
    numbers = [cell for cell in cells if is_number(cell)]
    if not numbers or not expected or len(cells) - len(numbers) > shape.count(False) + 1:
        return False
    # Whole numbers after a word, as in "Run 2", belong to a title.
    return not (expected[0][:1].isalpha() and all(map(str.isdigit, numbers)))

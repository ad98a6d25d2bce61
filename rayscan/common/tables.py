"""Tables of numbers in text files, with the delimiters and decorations that people use."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rayscan.common.arrays import Floats
from rayscan.common.errors import InputError
from rayscan.common.paths import PathLike
from rayscan.common.textfiles import read_text

MAX_MEGABYTES = 50
DELIMITERS = (";", "\t", ",", "|", " ")

_HASH = r"#(?!DIV/0!|N/A|NAME\?|NUM!|REF!|VALUE!)"  # a spreadsheet's error is no comment
_COMMENT = re.compile(rf"""^\s*["']?(?:{_HASH}|%|//|```)+|{_HASH}""")
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:(?:[eEdD]|\*\^|\s*[x×*]\s*10\^)[-+]?\d+)?")
_EXPONENT = re.compile(r"[dD]|\*\^|\s*[x×*]\s*10\^")  # from Fortran, Mathematica, or by hand
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SAMPLE = 500  # lines from which the layout is judged


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """The rows of a file, and the lines of text above them."""

    path: PathLike
    preamble: list[str]
    """Titles, headers and comments, without the marks of a comment."""
    rows: list[Row]
    width: int
    numeric: tuple[int, ...]
    """The columns that hold numbers."""

    def numbers(self, *columns: int) -> Floats:
        """These columns, one in each row of the result. Every cell must be a number above 0."""
        picked = []
        for line, cells in self.rows:
            if len(cells) > self.width and any(map(is_number, cells[self.width :])):
                raise InputError(
                    f"{self.path}, line {line} has {len(cells)} values, and most lines have "
                    f"{self.width}. Separate columns with a mark that is not inside the numbers."
                )
            picked += [(line, cells[i] if i < len(cells) else "") for i in columns]
        values = [self._value(line, cell) for line, cell in picked]
        self._check_decimal_mark(picked)
        return np.reshape(values, (-1, len(columns))).T

    def _value(self, line: int, cell: str) -> float:
        if not is_number(cell):
            found = f"{cell[:40]!r} is not a number" if cell else "a value is missing"
            raise InputError(
                f"{self.path}, line {line}: {found}. Mend the line, or begin it with # to skip it."
            )
        value = float(_EXPONENT.sub("e", cell).replace(",", "."))
        if not 0 < value < np.inf:
            raise InputError(
                f"{self.path}, line {line}: {cell} has no place on a logarithmic axis. "
                "Give finite values above 0, and not their logarithms."
            )
        return value

    def _check_decimal_mark(self, cells: list[tuple[int, str]]) -> None:
        """Refuse 1,500 or 1.500 unless the other cells show which mark is the decimal one."""
        commas = [cell for _, cell in cells if "," in cell]
        mixed = any("." in cell for _, cell in cells)
        if not commas or not (mixed or all(map(_THOUSANDS.fullmatch, commas))):
            return
        for line, cell in cells:
            if _THOUSANDS.fullmatch(cell):
                raise InputError(
                    f"{self.path}, line {line}: {cell} may show decimals or thousands. "
                    "Use one decimal mark in the whole file, and no thousands separators."
                )


def read_table(path: PathLike) -> Table:
    """Find the table in a text file. The rows are those from the first line of numbers onwards."""
    text = read_text(path, max_megabytes=MAX_MEGABYTES).replace("−", "-").replace("\ufeff", "")
    lines = text.split("\n")
    content = [_COMMENT.split(line, maxsplit=1)[0] for line in lines]
    sample = [line for line in content if line.strip()][:_SAMPLE]
    delimiter = max(DELIMITERS, key=lambda delimiter: _fitness(sample, delimiter))
    shapes = Counter(_shape(split(line, delimiter)) for line in sample)
    shape = max((s for s in shapes if sum(s) >= 2), key=shapes.__getitem__, default=None)
    if shape is None:
        raise InputError(
            f"{path} has no line with two numbers. Give a mass and a value on each line, "
            "separated by a comma, a semicolon, a tab or spaces."
        )
    rows = [Row(n, split(line, delimiter)) for n, line in enumerate(content, start=1)]
    rows = [row for row in rows if row.cells]
    first = next(i for i, row in enumerate(rows) if _is_data(row.cells, shape))
    preamble = [_COMMENT.sub("", line, count=1) for line in lines[: rows[first].line - 1]]
    numeric = tuple(i for i, number in enumerate(shape) if number)
    return Table(path, preamble, rows[first:], len(shape), numeric)


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without padding, quotes, or empty cells at its end."""
    if delimiter == " ":
        line = " ".join(line.split())
    cells = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip().strip("\"'") if cell.count("'") == 2 else cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _shape(cells: list[str]) -> tuple[bool, ...]:
    return tuple(map(is_number, cells))


def _fitness(lines: list[str], delimiter: str) -> tuple[int, int]:
    """The right delimiter finds two numbers on the most lines, and leaves the least debris."""
    shapes = [shape for line in lines if sum(shape := _shape(split(line, delimiter))) >= 2]
    return len(shapes), -sum(shape.count(False) for shape in shapes)


def _is_data(cells: list[str], shape: tuple[bool, ...]) -> bool:
    """Whether a line is a row. A damaged one counts, so that it is not taken for a title."""
    expected = [cell for cell, number in zip(cells, shape, strict=False) if number]
    if sum(map(is_number, expected)) >= 2:
        return True
    numbers = [cell for cell in cells if is_number(cell)]
    if not numbers or not expected or len(cells) - len(numbers) > shape.count(False) + 1:
        return False
    # Whole numbers after a word, as in "Run 2", belong to a title.
    return not (expected[0][:1].isalpha() and all(map(str.isdigit, numbers)))

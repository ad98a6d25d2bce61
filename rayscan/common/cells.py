"""The cells in a line of a table, and the numbers in them."""

import csv
import re

DELIMITERS = (";", "\t", ",", "|", " ")

# Exponents come from Fortran (1D-5, and 1.0-100 with no letter), from Mathematica, or by hand.
_EXPONENT = r"[eEdD]|\*\^| ?[x×*] ?10\^|(?<=\d)(?=[-+][1-3]\d\d$)"
_NUMBER = re.compile(
    rf"([-+]?(?:\d+[.,]\d*|[.,]\d+|\d+(?![-+])))(?:(?:{_EXPONENT})([-+]?\d+))?", re.ASCII
)


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without padding, quotes, or empty cells at its end."""
    if delimiter == " ":
        line = " ".join(line.split())
    cells = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [_unquoted(cell.strip()) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def number(cell: str) -> float | None:
    """The number in `cell`, whose decimal mark is a point or a comma."""
    match = _NUMBER.fullmatch(cell)
    return None if match is None else float(f"{match[1].replace(',', '.')}e{match[2] or 0}")


def _unquoted(cell: str) -> str:
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell

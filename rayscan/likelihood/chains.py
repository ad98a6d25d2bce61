"""Samples and covariances in the files of GetDist, CosmoMC and Cobaya."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rayscan.common.arrays import Floats
from rayscan.common.errors import InputError
from rayscan.common.names import suggest
from rayscan.common.tables import Table, read_table
from rayscan.common.textfiles import read_text

MAX_MEGABYTES = 2000
DEFAULT_BURN_IN = 0.3

MASS_FRACTIONS = ("yhe", "YHe", "Y_He", "yheused")
NUCLEON_FRACTIONS = ("y_p", "YpBBN", "Y_p", "Yp")
USUAL_NAMES = {
    "omega_b_h2": ("omega_b_h2", "ombh2", "omegabh2", "omega_b"),
    "n_eff": ("n_eff", "nnu", "N_eff", "Neff"),
    "y_p": MASS_FRACTIONS + NUCLEON_FRACTIONS,
}
"""For each observable of the CMB, the names of its column. Earlier ones are preferred."""

_SIDE_FILES = (".paramnames", ".updated.yaml", ".input.yaml", ".properties.ini", ".ranges")
_NUMBERED = r"[._]\d+"


class Chain(NamedTuple):
    """The samples after burn-in."""

    columns: dict[str, str]
    """The name of each observable's column"""
    samples: Floats
    """By [row, observable]"""
    weights: Floats
    burn_in: float
    helium_is_predicted: bool
    """Whether rayscan's own theory for Cobaya gave it"""


def read_chain(path: Path, columns: Mapping[str, str], burn_in: float | None) -> Chain:
    """The chain with this root, or in this one file. `columns` adds to the usual names."""
    root, files = _files(path)
    about = "\n".join(_side_file(root, end) for end in (".properties.ini", ".updated.yaml"))
    if burn_in is None:
        burn_in = 0.0 if _needs_no_burn_in(about) else DEFAULT_BURN_IN
    listed = _side_file(root, ".paramnames").splitlines()
    names = [line.split()[0].rstrip("*") for line in listed if line.split("#")[0].strip()]

    parts, found = [], {}
    for file in files:
        table = read_table(file, max_megabytes=MAX_MEGABYTES)
        header = _chain_header(table, names, columns)
        found = _columns(header[2:], columns, file)
        rows = table.numbers(0, 1, *(header.index(name, 2) for name in found.values()))
        table.require(rows[0] >= 0, "the weight is negative. The first column must hold weights.")
        skipped = int(burn_in) if burn_in >= 1 else round(burn_in * len(table.rows))
        parts.append((found, rows[:, skipped:]))
    if any(other != found for other, _ in parts):
        raise InputError(f"The files of the chain {root} differ in their columns. Remove one.")

    weights, minus_log_posterior, *samples = np.hstack([rows for _, rows in parts])
    if np.count_nonzero(weights) < 10:
        raise InputError(
            f"The chain {root} has {np.count_nonzero(weights)} samples after a burn_in of "
            f"{burn_in:g}, too few for a covariance. Lower burn_in, or run it for longer."
        )
    # A hot chain samples posterior^(1/T), whose logarithm its second column holds.
    excess = minus_log_posterior - minus_log_posterior.min()
    weights = weights * np.exp((1 - _temperature(about)) * excess)
    ours = "rayscan.cobaya.Abundances" in about
    return Chain(found, np.transpose(samples), weights / weights.sum(), burn_in, ours)


def read_covmat(path: Path, columns: Mapping[str, str]) -> tuple[dict[str, str], Floats]:
    """The name of each observable's column in a .covmat file, and their covariance."""
    table = read_table(path)
    header = _header(table, columns)
    if header is None or len(table.rows) != table.width:
        raise InputError(f"{path} is no .covmat. It needs a line of names, then a square matrix.")
    found = _columns(header, columns, path)
    places = [header.index(name) for name in found.values()]
    return found, table.numbers(*places)[:, places]


def _files(path: Path) -> tuple[Path, list[Path]]:
    """The root of a chain, and its files: ROOT.txt, or ROOT_1.txt … or ROOT.1.txt …"""
    for end in _SIDE_FILES:
        path = path.parent / path.name.removesuffix(end)
    if path.is_file():
        unnumbered = path.parent / re.sub(f"{_NUMBERED}$", "", path.stem)
        has_own_names = (path.parent / f"{path.stem}.paramnames").exists()
        return path.parent / path.stem if has_own_names else unnumbered, [path]

    folder = path if path.is_dir() and not any(path.parent.glob("*.txt")) else path.parent
    beside = sorted(folder.glob("*.txt"))
    for number in (_NUMBERED, ""):
        pattern = re.escape(path.name) + number
        if files := [f for f in sorted(path.parent.glob("*.txt")) if re.fullmatch(pattern, f.stem)]:
            return path, files
    roots = {str(folder / re.sub(f"{_NUMBERED}$", "", file.stem)) for file in beside}
    mend = suggest(path, sorted(roots)[:20]) if roots else "Give its files' name without .1.txt."
    raise InputError(f"There is no chain {path}. {mend}")


def _side_file(root: Path, end: str) -> str:
    file = root.parent / (root.name + end)
    return read_text(file, max_megabytes=10, any_code_page=True) if file.is_file() else ""


def _needs_no_burn_in(about: str) -> bool:
    """Whether GetDist's properties or Cobaya's settings show nested sampling, or a cut made."""
    done = r"burn_removed *= *T|sampler *= *(nested|uncorrelated)|polychord:|skip: *[0.]*[1-9]"
    return re.search(rf"^ *({done})", about, re.MULTILINE) is not None


def _temperature(about: str) -> float:
    """That of the sampler. Cobaya's post-processing cools a chain."""
    stated = re.search(r"^ *temperature *[:=] *(\d+\.?\d*) *$", about, re.MULTILINE)
    return float(stated[1]) if stated and not re.search("^post:", about, re.MULTILINE) else 1.0


def _chain_header(table: Table, names: list[str], columns: Mapping[str, str]) -> list[str]:
    """The names of all columns, of which the first two hold the weight and −ln(posterior)."""
    if names:
        if len(names) + 2 != table.width:
            raise InputError(
                f"{table.path} has {table.width} columns, but its .paramnames lists {len(names)} "
                "besides the weight and the likelihood. Use the file that was written with it."
            )
        return ["weight", "minuslogpost", *names]
    header = _header(table, columns)
    if header is None:
        raise InputError(
            f"Nothing names the columns of {table.path}. Keep its .paramnames file beside it, or "
            "the first line that Cobaya wrote."
        )
    if not header[0].casefold().startswith("weight") or _usual(header[1:2], columns):
        raise InputError(
            f"{table.path} begins with the columns {header[0]} and {header[1]}. A chain has the "
            "weight and −ln(posterior) there. Save it with GetDist, or add those two."
        )
    return header


def _header(table: Table, columns: Mapping[str, str]) -> list[str] | None:
    """Of the lines that could be the header, the one that names the most observables."""
    headers = [[heading.name for heading in header] for header in table.headers()]
    return max(headers, key=lambda names: len(_usual(names, columns)), default=None)


def _usual(names: Sequence[str], columns: Mapping[str, str]) -> dict[str, str]:
    # Omega_b is another quantity than omega_b. Elsewhere, letter case is a last resort.
    spellings = {name.casefold(): name for name in names if name != "Omega_b"}
    found = {}
    for observable, usual in (USUAL_NAMES | {x: (name,) for x, name in columns.items()}).items():
        matches = [name for name in usual if name in names]
        matches += [spellings[name.casefold()] for name in usual if name.casefold() in spellings]
        if matches:
            found[observable] = matches[0]
    return found


def _columns(names: Sequence[str], columns: Mapping[str, str], file: Path) -> dict[str, str]:
    found = _usual(names, columns)
    for observable in columns.keys() - found.keys():
        name = columns[observable]
        raise InputError(f"{file} has no column {name!r}. {suggest(name, names)}")
    if not found:
        raise InputError(
            f"rayscan knows none of the columns of {file}: {', '.join(names):.300}. Name them, as "
            'in columns = { n_eff = "my_name" }.'
        )
    return found

"""The catalogue of published curves, and the reading of a folder of its files."""

import hashlib
import tomllib
import warnings
from dataclasses import dataclass
from pathlib import Path

from rayscan.common.errors import InputError, RayscanWarning
from rayscan.common.folders import DATA_FOLDER, cache_folder
from rayscan.common.paths import PathLike, user_path
from rayscan.common.tables import read_table
from rayscan.curves.columns import Columns
from rayscan.curves.curve import Curve, to_curve

CATALOGUE_FILE = DATA_FOLDER / "curves.toml"


@dataclass(frozen=True)
class Source:
    """One published curve: where its file is, what the file holds, and whom to credit."""

    name: str
    """Files that hold separate ranges of mass of one experiment share it."""
    use: str
    """`paper` if the paper's Fig. 3 shows it, `newer`, or `check` for a published relic target."""
    file: str
    url: str
    sha256: str
    mass: str
    """The first column: `m_chi` or `mA`."""
    mass_unit: str
    quantity: str
    """The second column: `sigma_e` in cm², `y`, `epsilon`, or `br_kaon` for BR(K⁺ → π⁺A′)."""
    licence: str
    citation: str
    mass_ratio: float | None = None
    """The mA′/mχ that the curve assumes, if it assumes one."""
    alpha_d: float | None = None


def catalogue() -> tuple[Source, ...]:
    """The published curves that rayscan knows."""
    rows = tomllib.loads(CATALOGUE_FILE.read_text(encoding="utf-8"))["curve"]
    return tuple(Source(**row) for row in rows)


def curves_folder(directory: PathLike | None) -> Path:
    """`directory`, or else the folder that `fetch` fills by default."""
    return cache_folder() / "curves" if directory is None else user_path(directory)


def is_intact(source: Source, folder: Path) -> bool:
    """Whether the file of `source` in `folder` has the catalogue's checksum."""
    path = folder / source.file
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == source.sha256
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Move or delete it.") from None


def read_source(source: Source, folder: Path, mass_ratio: float) -> Curve:
    """The curve of `source`, from its file in `folder`."""
    if not is_intact(source, folder):
        _warn(
            f"{folder / source.file} differs from the catalogue's {source.name} curve, and is "
            "used as it is. To restore it, delete it and run `rayscan curves fetch` on its folder."
        )
    columns = Columns(source.mass, source.mass_unit, source.quantity)
    return to_curve(source.name, read_table(folder / source.file), columns, mass_ratio)


def read_experiments(directory: PathLike | None, mass_ratio: float, *, newer: bool) -> list[Curve]:
    """The experimental limits that `directory` has. A warning names any that are left out."""
    folder = curves_folder(directory)
    if directory is not None and not folder.is_dir():
        raise InputError(
            f"{folder} is not a folder. Check the path, or make it with `rayscan curves fetch DIR`."
        )
    wanted = [s for s in catalogue() if s.use == "paper" or (newer and s.use == "newer")]
    present = [s for s in wanted if (folder / s.file).exists()]
    if present != wanted:
        missing = ", ".join(dict.fromkeys(s.name for s in wanted if s not in present))
        what = f"No curve for {missing}" if present else "No experimental curves"
        _warn(f"{what} in {folder}: run `rayscan curves fetch` or pass `--curves DIR`.")
    valid = [s for s in present if s.mass_ratio in (None, mass_ratio)]
    if valid != present:
        others = ", ".join(f"{s.name} (at {s.mass_ratio:g})" for s in present if s not in valid)
        _warn(f"Left out, because they hold at one mass ratio only: {others}.")
    return [read_source(source, folder, mass_ratio) for source in valid]


def _warn(message: str) -> None:
    warnings.warn(message, RayscanWarning, stacklevel=3)

"""Scan files, and the other forms in which a caller may give settings."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rayscan.common.errors import InputError
from rayscan.common.folders import DATA_FOLDER
from rayscan.common.paths import PathLike
from rayscan.common.textfiles import read_text, write_text
from rayscan.models.sectors import DarkSector
from rayscan.scans.settings import Settings

Config = PathLike | Mapping[str, Any] | DarkSector | Sequence[DarkSector]
"""A scan file, the mapping that it would parse to, or just the models."""

MAX_MEGABYTES = 1


def read_settings(config: Config) -> Settings:
    """The settings that `config` gives."""
    if isinstance(config, str | os.PathLike):
        return Settings.parse(_read_toml(config), source_name(config))
    if isinstance(config, DarkSector | list | tuple):
        return Settings.parse({"model": config})
    return Settings.parse(config)


def source_name(config: Config | None) -> str:
    """What messages call `config`: the file's name, or nothing."""
    return os.fspath(config) if isinstance(config, str | os.PathLike) else ""


def read_models(config: Config) -> dict[str, DarkSector]:
    """The models of a scan file by name, for `predict`, `history` and `error_budget`."""
    return read_settings(config).models


def write_template(path: PathLike) -> None:
    """Write a commented scan file to start from. An existing file is refused."""
    if Path(path).exists():
        raise InputError(f"{path} exists already. Choose another name, or remove it.")
    write_text(path, (DATA_FOLDER / "template.toml").read_text("utf-8"))


def _read_toml(path: PathLike) -> dict[str, Any]:
    text = read_text(path, max_megabytes=MAX_MEGABYTES)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_advice(text, error)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} nests too deeply, or has a number too long. Check it.") from None


def _advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    """The line that a parser's error points at, and what people usually get wrong."""
    place = re.search(r"at line (\d+)", str(error))
    if place is None:
        return " Check that every bracket and quote is closed."
    line = text.split("\n")[int(place[1]) - 1]
    code = line.split("#")[0]
    if odd := re.search("[“”„‘’−–\xa0\u200b\u202f\u3000\ufeff]", code):
        mend = f"Retype {odd[0]!r} as a plain quote, minus sign or space."
    elif "twice" in str(error) or "overwrite" in str(error):
        mend = "Give each key once, and start each model with [[model]]."
    else:
        mend = 'Put text in "quotes", write numbers like 0.5 or 2.5e-5, and begin comments with #.'
    return f"\n    {line.strip():.120}\n{mend}"

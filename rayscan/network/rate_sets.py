"""The compilations of nuclear rates: one file each, in data/rates."""

import functools
import tomllib
from typing import Any

from rayscan.common.folders import DATA_FOLDER

DEFAULT_RATES = "primat"
RATE_SETS = tuple(sorted(file.stem for file in (DATA_FOLDER / "rates").glob("*.toml")))


@functools.cache
def read_rate_set(name: str) -> dict[str, Any]:
    """A compilation: its `reference`, and its `rates` by reaction."""
    return tomllib.loads((DATA_FOLDER / "rates" / f"{name}.toml").read_text("utf-8"))

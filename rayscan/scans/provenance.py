"""What shaped the numbers in a store."""

import hashlib
import importlib.metadata
import platform
from datetime import UTC, datetime
from typing import Any

from rayscan._version import __version__
from rayscan.folders import DATA_FOLDER
from rayscan.numerics.kernel_cache import source_checksum

# Raise this with any change of code that moves a prediction. Old stores then stay open to
# analysis, but are not resumed, because they would mix two calculations.
NUMERICS_REVISION = 1

_LIBRARIES = ("numpy", "scipy", "numba", "ray", "xarray", "zarr")


def physics_identity(rates: str) -> dict[str, str]:
    """What must be the same for all points of a store that uses this rate set."""
    identity = {"numerics revision": str(NUMERICS_REVISION)}
    for name in ("network.toml", "electron_mass_factors.toml", f"rates/{rates}.toml"):
        text = (DATA_FOLDER / name).read_text("utf-8")
        identity[f"physics data {name}"] = hashlib.sha256(text.encode()).hexdigest()
    return identity


def code_identity() -> dict[str, str]:
    """What must also be the same for the driver and its workers."""
    return {"rayscan version": __version__, "rayscan source": source_checksum()}


def describe_run() -> dict[str, Any]:
    """The record that each run which adds to a store leaves in it."""
    return {
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        **code_identity(),
        "python": platform.python_version(),
        **{library: importlib.metadata.version(library) for library in _LIBRARIES},
    }

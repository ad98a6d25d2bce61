"""What shaped the numbers in a store."""

import hashlib
import importlib.metadata
import platform
from datetime import UTC, datetime
from typing import Any

from rayscan._version import __version__
from rayscan.common.errors import InputError
from rayscan.common.folders import DATA_FOLDER
from rayscan.common.numerics.kernel_cache import source_checksum
from rayscan.common.paths import PathLike
from rayscan.predictions.physics import Physics

# Raise this with any change of code that moves a prediction. Old stores then stay open to
# analysis, but are not resumed, because they would mix two calculations.
NUMERICS_REVISION = 1

_LIBRARIES = ("numpy", "scipy", "numba", "ray", "xarray", "zarr")


def physics_identity(physics: Physics) -> dict[str, str]:
    """What must be the same for all points of a store that uses this rate set."""
    identity = {"numerics revision": str(NUMERICS_REVISION)}
    for name in ("network.toml", "electron_mass_factors.toml", f"rates/{physics.rates}.toml"):
        text = (DATA_FOLDER / name).read_text("utf-8")
        identity[f"physics data {name}"] = hashlib.sha256(text.encode()).hexdigest()
    return identity


def check_physics(store: PathLike, physics: Physics, stored: dict[str, str]) -> None:
    """Refuse to add to a store whose points came from another calculation."""
    ours = physics_identity(physics)
    if differing := [name for name in ours if ours[name] != stored.get(name)]:
        raise InputError(
            f"{store} was computed with other physics than this rayscan's: "
            f"{', '.join(differing)}. "
            "Resume it with the rayscan that began it, or scan into a new store."
        )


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

"""Where rayscan's own files are."""

import os
from pathlib import Path

from platformdirs import user_cache_path

from rayscan.common.paths import user_path

DATA_FOLDER = Path(__file__).parents[1] / "data"


def cache_folder() -> Path:
    """The folder for compiled kernels and fetched curves. It may not exist yet."""
    return user_path(os.environ.get("RAYSCAN_CACHE_DIR") or user_cache_path("rayscan")).absolute()

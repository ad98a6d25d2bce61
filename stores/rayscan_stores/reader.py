"""Reading the last commit. Readers take no lock and need no write access."""

import os
from pathlib import Path
from typing import Any

import xarray as xr
from zarr.storage import LocalStore

from rayscan_stores.errors import damaged
from rayscan_stores.manifest import METADATA_FILE, Manifest, read_manifest, to_json
from rayscan_stores.snapshot import Snapshot


def read_attributes(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The root attributes of the last commit, from one small file."""
    return read_manifest(Path(path).absolute()).attributes


def open_store(path: str | os.PathLike[str]) -> xr.Dataset:
    """The last commit as a lazy dataset, which later commits leave as it is.

    Computing data from a missing or damaged chunk raises a StoreError.
    """
    store = Path(path).absolute()
    return open_commit(store, read_manifest(store), lazy_with_dask=True)


def open_commit(store: Path, manifest: Manifest, *, lazy_with_dask: bool) -> xr.Dataset:
    snapshot = Snapshot(LocalStore(store, read_only=True), to_json(manifest.document))
    try:
        return xr.open_zarr(
            snapshot, zarr_format=3, consolidated=True, chunks={} if lazy_with_dask else None
        )
    except (AssertionError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(store / METADATA_FILE, f"is not valid zarr metadata ({error})") from error

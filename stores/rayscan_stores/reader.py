"""Reading the last commit. Readers take no lock and need no write access."""

import math
import os
import uuid
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from rayscan_stores.copies import Copy
from rayscan_stores.errors import NotOurLayout, damaged
from rayscan_stores.manifest import POINT, read_manifest, true_names, users_attributes
from rayscan_stores.places import METADATA_FILE, Place, locate
from rayscan_stores.snapshot import Description, Snapshot


def read_attributes(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The root attributes of the last commit, from one small file."""
    return users_attributes(open_source(locate(path)).attributes)


def open_store(path: str | os.PathLike[str], *, dask: bool = True) -> xr.Dataset:
    """The last commit as a lazy dataset, which later commits leave as it is.

    `path` is a store or a copy by `to_zarr`, in a folder or a zip archive. Computing data from a
    missing, damaged or stale chunk raises a StoreError. Without `dask`, each variable is read when
    its values are asked for.
    """
    place = locate(path)
    source = open_source(place)
    data: dict[str, xr.Variable] = {}
    coords: dict[str, xr.Variable] = {}
    try:
        names = true_names(source.attributes)
        for array, about in source.describe().items():
            dims = [names.get(dim, dim) for dim in about.dims]
            values = indexing.LazilyIndexedArray(_StoredArray(source, array, about))
            variable = xr.Variable(dims, values, about.attrs)
            (coords if about.is_coordinate else data)[names.get(array, array)] = variable
        dataset = xr.Dataset(data, coords, users_attributes(source.attributes))
    except (AttributeError, TypeError, ValueError) as error:
        raise damaged(place.path / METADATA_FILE, f"makes no dataset ({error})") from error
    if not dask:
        return dataset
    chunks = {POINT: source.chunk_points} if POINT in dataset.dims else {}
    return dataset.chunk(chunks, token=uuid.uuid4().hex)


def verify_store(path: str | os.PathLike[str]) -> None:
    """Read every chunk, one at a time. Raises a StoreError if one is damaged."""
    source = open_source(locate(path))
    for array, about in source.describe().items():
        rows = about.shape[0] if POINT in about.dims else 1
        for index in range(math.ceil(rows / source.chunk_points)):
            source.read(array, index)


def open_source(place: Place) -> Snapshot | Copy:
    try:
        return Snapshot(place, read_manifest(place))
    except NotOurLayout:
        return Copy(place)


class _StoredArray(BackendArray):
    """Reads the chunks that an index needs, and no others."""

    def __init__(self, source: Snapshot | Copy, array: str, about: Description) -> None:
        self._source, self._array, self._is_column = source, array, POINT in about.dims
        self.shape, self.dtype = about.shape, about.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        if not self._is_column:
            return self._source.read(self._array, 0)[(*key, ...)]
        rows, length = range(self.shape[0])[key[0]], self._source.chunk_points
        if isinstance(rows, int):
            return self._source.read(self._array, rows // length)[(rows % length, *key[1:], ...)]
        like = np.empty((0, *self.shape[1:]), self.dtype)[(slice(None), *key[1:])]
        values, done = np.empty((len(rows), *like.shape[1:]), self.dtype), 0
        while done < len(rows):
            index, first = divmod(rows[done], length)
            part = self._source.read(self._array, index)[(slice(first, None, rows.step), *key[1:])]
            values[done : done + len(part)] = part[: len(rows) - done]
            done += len(part)
        return values

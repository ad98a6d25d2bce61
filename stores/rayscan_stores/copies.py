"""A copy of a store that xarray's `to_zarr` wrote, in whatever chunks and codecs."""

from typing import Any

import numpy as np
import xarray as xr

from rayscan_stores.creation import chunk_length
from rayscan_stores.errors import damaged
from rayscan_stores.manifest import POINT, check_version
from rayscan_stores.places import Place
from rayscan_stores.snapshot import STATUS, Description, has_holes


class Copy:
    """Reads like a Snapshot. zarr and its codecs raise errors of any class."""

    def __init__(self, place: Place) -> None:
        from zarr.storage import LocalStore, ZipStore

        self._path = place.path
        store = ZipStore(place.archive, mode="r") if place.archive else LocalStore(place.path)
        try:
            dataset = xr.open_zarr(store, group=place.inner, consolidated=False, chunks=None)
        except Exception as error:
            raise damaged(place.path, f"is not valid zarr ({error})") from error
        check_version(place, dataset.attrs)
        self._dataset = dataset.transpose(POINT, ..., missing_dims="ignore")
        self.attributes: dict[str, Any] = dataset.attrs
        self.chunk_points = chunk_length(dataset)

    def describe(self) -> dict[str, Description]:
        coords = self._dataset.coords
        return {
            str(name): Description(
                tuple(map(str, x.dims)), x.shape, x.dtype, x.attrs, name in coords
            )
            for name, x in self._dataset.variables.items()
        }

    def read(self, array: str, index: int) -> np.ndarray:
        rows = {POINT: slice(index * self.chunk_points, (index + 1) * self.chunk_points)}
        variable = self._dataset.variables[array]
        try:
            values = variable.isel(rows, missing_dims="ignore").values
        except Exception as error:
            raise damaged(self._path / array, f"has a corrupted chunk ({error})") from error
        # zarr reads a missing chunk as NaN.
        is_result = array in self._dataset.data_vars and POINT in variable.dims
        if (
            is_result
            and values.dtype.kind == "f"
            and STATUS in self._dataset
            and has_holes(values, self.read(STATUS, index))
        ):
            raise damaged(self._path / array, "lacks the values of points that did not fail")
        return values

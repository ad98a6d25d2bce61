"""The values of one commit. No missing, damaged or stale chunk passes for a good one."""

import json
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rayscan_stores.chunks import FILL_VALUES, checksum
from rayscan_stores.errors import damaged
from rayscan_stores.manifest import COORDINATES_ATTRIBUTE, Manifest
from rayscan_stores.places import Place

STATUS = "status"
"""In format 1, this column is 0 at each point that has all its numbers."""


class Description(NamedTuple):
    """A variable, all but its values."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: dict[str, Any]
    is_coordinate: bool


@dataclass(frozen=True)
class Snapshot:
    """Later commits do not disturb it, since they never change a committed point."""

    place: Place
    manifest: Manifest

    @property
    def attributes(self) -> dict[str, Any]:
        return self.manifest.attributes

    @property
    def chunk_points(self) -> int:
        return self.manifest.chunk_points

    def describe(self) -> dict[str, Description]:
        arrays = self.manifest.arrays
        attrs = {name: dict(array.get("attributes", {})) for name, array in arrays.items()}
        lists = [x.pop(COORDINATES_ATTRIBUTE, "") for x in (dict(self.attributes), *attrs.values())]
        coordinates = " ".join(lists).split()
        return {
            name: Description(
                tuple(array.get("dimension_names") or ()),
                tuple(array["shape"]),
                self.manifest.chunkings[name].dtype,
                attrs[name],
                name in coordinates,
            )
            for name, array in arrays.items()
        }

    def read(self, array: str, index: int) -> np.ndarray:
        """The committed values in one chunk."""
        manifest, key = self.manifest, self.manifest.chunk_key(array, index)
        file, content = self.place.path / key, self.place.read(key)
        if content is None:
            raise damaged(file, "is missing")
        try:
            values = manifest.chunkings[array].decode(content)
        except (RuntimeError, ValueError) as error:
            raise damaged(file, f"is truncated or corrupted ({error})") from error

        recorded, covered = manifest.checksums.crc32c.get(array, [])[index : index + 1], values
        if array in manifest.columns:
            start = index * self.chunk_points
            values = values[: manifest.points - start]
            covered = values[: max(manifest.checksums.points - start, 0)]
            if len(covered) < len(values) and self._ends_too_soon(array, index, values):
                raise damaged(file, "lacks committed points, so it is from an earlier commit")
        if recorded and recorded != [checksum(covered)]:
            raise damaged(file, "is from another commit or another scan than the rest")
        return values

    def _ends_too_soon(self, array: str, index: int, values: np.ndarray) -> bool:
        """All that can be seen without a checksum: a stale chunk ends in the fill value."""
        fill = FILL_VALUES[values.dtype.kind]
        if values.dtype.kind != "f":
            is_a_name = isinstance(fill, str) and fill in json.dumps(self.attributes)
            return bool(np.all(values[-1] == fill)) and not is_a_name
        if STATUS not in self.manifest.columns or not np.isnan(values[-1]).all():
            return False
        return has_holes(values, self.read(STATUS, index))


def has_holes(values: np.ndarray, status: np.ndarray) -> bool:
    """Whether a point that did not fail has nothing but NaN."""
    return bool(np.isnan(values).reshape(len(values), -1).all(axis=1)[status == 0].any())

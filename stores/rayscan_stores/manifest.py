"""The root zarr.json, whose consolidated metadata alone say what is committed."""

import copy
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rayscan_stores.errors import StoreRefusal, damaged, unreadable
from rayscan_stores.lock import LOCK_FILE

FORMAT_VERSION = 1
VERSION_ATTRIBUTE = "format_version"
METADATA_FILE = "zarr.json"
POINT = "point"


@dataclass(frozen=True)
class Manifest:
    """One commit: the root attributes, and the zarr metadata of every array."""

    document: dict[str, Any]

    @property
    def attributes(self) -> dict[str, Any]:
        return self.document["attributes"]

    @property
    def arrays(self) -> dict[str, dict[str, Any]]:
        return self.document["consolidated_metadata"]["metadata"]

    @property
    def columns(self) -> dict[str, dict[str, Any]]:
        """The arrays that grow, along their first dimension."""
        return {
            name: array
            for name, array in self.arrays.items()
            if POINT in array.get("dimension_names", ())
        }

    @property
    def points(self) -> int:
        return next(iter(self.columns.values()))["shape"][0]

    @property
    def chunk_points(self) -> int:
        return _chunk_shape(next(iter(self.columns.values())))[0]

    @property
    def tail_start(self) -> int:
        """The first point that lies in no full chunk."""
        return self.points - self.points % self.chunk_points

    def chunk_keys(self) -> Iterator[str]:
        """The chunk files of this commit, relative to the store."""
        for name, array in self.arrays.items():
            shape = array["shape"]
            if not shape:
                yield f"{name}/c"
            elif all(shape):
                for index in range(math.ceil(shape[0] / _chunk_shape(array)[0])):
                    yield f"{name}/c.{index}" + ".0" * (len(shape) - 1)

    def advanced(self, new_points: int, attributes: Mapping[str, Any]) -> "Manifest":
        """The manifest of the next commit."""
        following = Manifest(copy.deepcopy(self.document))
        following.attributes.update(json.loads(to_json(dict(attributes))))
        if following.attributes[VERSION_ATTRIBUTE] != self.attributes[VERSION_ATTRIBUTE]:
            raise ValueError(f"The attribute {VERSION_ATTRIBUTE!r} cannot be changed.")
        for array in following.columns.values():
            array["shape"][0] += new_points
        return following

    def is_consistent(self) -> bool:
        """Whether all chunks carry a checksum, and all columns are cut at the same points."""
        checksummed = all(array["codecs"][-1]["name"] == "crc32c" for array in self.arrays.values())
        aligned = all(
            array["shape"][0] == self.points
            and _chunk_shape(array) == [self.chunk_points, *array["shape"][1:]]
            for array in self.columns.values()
        )
        return checksummed and aligned and self.chunk_points > 0


def to_json(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, indent=2).encode()


def read_manifest(store: Path) -> Manifest:
    """The last commit of `store`. Refuses what is no store, or is of a newer format."""
    file = store / METADATA_FILE
    try:
        manifest = Manifest(json.loads(_read_root_file(store)))
        _check_version(store, manifest.attributes.get(VERSION_ATTRIBUTE))
        consistent = manifest.is_consistent()
    except OSError as error:
        raise unreadable(file, error) from error
    except (AttributeError, LookupError, StopIteration, TypeError, ValueError) as error:
        raise damaged(file, "is truncated or corrupted") from error
    if not consistent:
        raise damaged(file, "gives wrong shapes or codecs")
    return manifest


def _read_root_file(store: Path) -> bytes:
    if not store.exists():
        raise StoreRefusal(f"There is no store at {store}. Check the path.")
    try:
        return (store / METADATA_FILE).read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        raise _unrecognised(store, "is missing") from None


def _check_version(store: Path, version: object) -> None:
    if not isinstance(version, int):
        raise _unrecognised(store, "has no format version")
    if version > FORMAT_VERSION:
        raise StoreRefusal(
            f"{store} has format version {version}, newer than version {FORMAT_VERSION}, "
            "which this rayscan knows. Upgrade rayscan."
        )


def _unrecognised(store: Path, symptom: str) -> Exception:
    """The lock file tells a store that lost its metadata from something that never was one."""
    if (store / LOCK_FILE).exists():
        return damaged(store / METADATA_FILE, symptom)
    return StoreRefusal(f"{store} is not a rayscan store. Give the folder that a scan wrote.")


def _chunk_shape(array: Mapping[str, Any]) -> list[int]:
    return array["chunk_grid"]["configuration"]["chunk_shape"]

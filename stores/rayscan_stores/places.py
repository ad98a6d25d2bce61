"""Where a store's files are: in a folder, or in a zip archive as people publish them."""

import functools
import os
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from rayscan_stores.errors import StoreRefusal, damaged, not_a_store, unreadable

METADATA_FILE = "zarr.json"
ZARR_2_FILE = ".zgroup"


@dataclass(frozen=True)
class Place:
    path: Path
    """Absolute. It leads through the archive, if there is one."""
    archive: Path | None = None

    @property
    def inner(self) -> str:
        """The store's folder within the archive."""
        return "/".join(self.path.relative_to(self.archive or self.path).parts)

    def read(self, key: str) -> bytes | None:
        """The file at `key` within the store, or None if there is none."""
        try:
            if self.archive is None:
                return (self.path / key).read_bytes()
            archive, members = _opened(self.archive)
            member = members.get(PurePosixPath(self.inner, key))
            return None if member is None else archive.read(member)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise unreadable(self.path / key, error) from error
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise damaged(self.path / key, "is corrupted in its archive") from error
        except RuntimeError as error:  # a password, or a compression that Python lacks
            raise StoreRefusal(
                f"{self.archive} is encrypted, or packed in an unusual way. Unpack it first."
            ) from error

    def has(self, key: str) -> bool:
        if self.archive is None:
            return os.path.lexists(self.path / key)
        return PurePosixPath(self.inner, key) in _opened(self.archive)[1]


def locate(given: str | os.PathLike[str]) -> Place:
    """The place of a folder, of the only store in an archive, or of `archive.zip/folder`."""
    path = Path(given).absolute()
    try:
        nearest = next(place for place in (path, *path.parents) if place.exists())
        if nearest.is_file() and _is_zip(nearest):
            return _in_archive(path, nearest)
    except OSError as error:
        raise unreadable(path, error) from error
    if nearest != path:
        raise StoreRefusal(f"There is no store at {path}. Check the path.")
    return Place(path)


def _is_zip(file: Path) -> bool:
    """By its start, which a download that broke off still has."""
    with file.open("rb") as stream:
        return stream.read(4) == b"PK\3\4"


def _in_archive(path: Path, archive: Path) -> Place:
    members = _opened(archive)[1]
    nodes = {x.parent for x in members if x.name in (METADATA_FILE, ZARR_2_FILE)}
    roots = (archive / node for node in nodes if nodes.isdisjoint(node.parents))
    stores = sorted(root for root in roots if root.is_relative_to(path))
    if not stores:
        raise not_a_store(path)
    if len(stores) > 1:
        raise StoreRefusal(
            f"{path} holds {len(stores)} stores. Give one of: {', '.join(map(str, stores))}."
        )
    return Place(stores[0], archive)


def _opened(archive: Path) -> tuple[zipfile.ZipFile, dict[PurePosixPath, zipfile.ZipInfo]]:
    status = archive.stat()
    return _open(archive, (status.st_ino, status.st_mtime_ns, status.st_size, os.getpid()))


@functools.lru_cache(maxsize=4)
def _open(
    file: Path, state: object
) -> tuple[zipfile.ZipFile, dict[PurePosixPath, zipfile.ZipInfo]]:
    """Kept open while `state` lasts: listing it anew for each chunk would take quadratic time."""
    try:
        try:
            archive = zipfile.ZipFile(file, metadata_encoding="utf-8")  # `zip` does not mark it
        except UnicodeDecodeError:
            archive = zipfile.ZipFile(file)
    except (zipfile.BadZipFile, NotImplementedError) as error:
        raise damaged(file, "is an incomplete or corrupted zip archive") from error
    # Windows PowerShell writes backslashes.
    return archive, {PurePosixPath(x.filename.replace("\\", "/")): x for x in archive.infolist()}

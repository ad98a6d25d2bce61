"""Writes that survive a kill or a power cut. zarr renames files into place, but never syncs."""

import errno
import os
import uuid
from contextlib import suppress
from pathlib import Path

PARTIAL_SUFFIX = ".partial"

# CIFS and some FUSE file systems cannot sync a folder. They keep it as well as they can.
_CANNOT_SYNC = {errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EBADF}


def write_file(file: Path, content: bytes, stage: Path) -> None:
    """Replace `file` in one step, from a draft in the folder `stage`. Return once it is on disk.

    Every byte of a store passes through here, from several threads. Call it as
    `durable.write_file`, so that a test can put a crash in its place.
    """
    partial = stage / uuid.uuid4().hex
    try:
        with partial.open("wb") as stream:
            stream.write(content)
            stream.flush()
            _sync(stream.fileno())
        partial.replace(file)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise
    sync_folder(file.parent)


def make_folder(folder: Path) -> None:
    """Make `folder` and its parents, where they are missing."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def sync_folder(folder: Path) -> None:
    """Put the folder's list of names on disk: syncing a file does not cover its name."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows, or a folder that may be written but not listed
        return
    try:
        _sync(descriptor)
    finally:
        os.close(descriptor)


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise

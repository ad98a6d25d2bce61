"""Writes that survive a kill or a power cut. zarr renames files into place, but never syncs."""

import os
from contextlib import suppress
from pathlib import Path

PARTIAL_SUFFIX = ".partial"


def write_file(file: Path, content: bytes) -> None:
    """Replace `file` in one step, and return once it is on disk.

    Every byte of a store passes through here, from several threads. Call it as
    `durable.write_file`, so that a test can put a crash in its place.
    """
    partial = file.with_name(file.name + PARTIAL_SUFFIX)
    try:
        with partial.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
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
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

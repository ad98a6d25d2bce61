"""A zarr store that shows one commit, and takes no bad chunk for an empty one."""

import asyncio
from pathlib import Path
from typing import Self

import google_crc32c
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest
from zarr.storage import LocalStore, WrapperStore

from rayscan_stores.errors import damaged, unreadable
from rayscan_stores.manifest import METADATA_FILE

_CHECKSUM_BYTES = 4


def read_chunk(file: Path) -> bytes:
    """The encoded chunk, verified here because zarr's own check does not name the file."""
    try:
        content = file.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        raise damaged(file, "is missing") from None
    except OSError as error:
        raise unreadable(file, error) from error
    payload, checksum = content[:-_CHECKSUM_BYTES], content[-_CHECKSUM_BYTES:]
    if not payload or google_crc32c.value(payload) != int.from_bytes(checksum, "little"):
        raise damaged(file, "is truncated or corrupted (its checksum is wrong)")
    return content


class Snapshot(WrapperStore[LocalStore]):
    """Serves the root metadata that it was given, and verified chunks from the folder.

    Later commits do not disturb it, since they never change a committed point.
    """

    def __init__(self, store: LocalStore, root_metadata: bytes) -> None:
        super().__init__(store)
        self._root_metadata = root_metadata

    def _with_store(self, store: LocalStore) -> Self:
        return type(self)(store, self._root_metadata)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer:
        if byte_range is not None:
            raise NotImplementedError("A checksum covers a whole chunk.")
        if key == METADATA_FILE:
            return prototype.buffer.from_bytes(self._root_metadata)
        content = await asyncio.to_thread(read_chunk, self._store.root / key)
        return prototype.buffer.from_bytes(content)

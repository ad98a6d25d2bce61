"""Appending points in whole commits.

A commit writes its chunks, then each array's metadata, then the root zarr.json. Readers follow
the root alone, and a rewritten chunk keeps every committed point, so until that last rename they
see the old commit, and after it the new one.
"""

import copy
import os
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, Self

import numpy as np
import zarr
from zarr.storage import MemoryStore, StorePath

from rayscan_stores import durable
from rayscan_stores.errors import explaining_write_failures
from rayscan_stores.lock import acquire_lock
from rayscan_stores.manifest import METADATA_FILE, POINT, Manifest, read_manifest, to_json
from rayscan_stores.reader import open_commit
from rayscan_stores.snapshot import read_chunk

Columns = dict[str, np.ndarray]

_WRITE_THREADS = 8


class Writer:
    """The one writer of a store. Closing it drops what is not committed.

    Opening verifies every chunk, so that no work is added to a damaged store.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._store = Path(path).absolute()
        read_manifest(self._store)  # refuse before the lock leaves its file in a foreign folder
        self._writes: list[Future[None]] = []
        self._lock = acquire_lock(self._store)
        try:
            self._manifest = read_manifest(self._store)
            self._tail = _read_tail(self._store, self._manifest)
            for key in self._manifest.chunk_keys():
                read_chunk(self._store / key)
        except BaseException:
            self.close()
            raise
        self._batches: list[Columns] = []
        self._may_have_leftovers = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __len__(self) -> int:
        """The number of committed points."""
        return self._manifest.points

    @property
    def attributes(self) -> Mapping[str, Any]:
        """A copy of the root attributes of the last commit."""
        return copy.deepcopy(self._manifest.attributes)

    def append(self, columns: Mapping[str, np.ndarray]) -> None:
        """Buffer a copy of these points, given as one array for each variable along `point`."""
        self._require_open()
        if columns.keys() != self._tail.keys():
            raise ValueError(f"Expected the columns {sorted(self._tail)}, got {sorted(columns)}.")
        batch = {name: _conform(name, columns[name], like) for name, like in self._tail.items()}
        lengths = {name: len(values) for name, values in batch.items()}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"The columns differ in length: {lengths}.")
        self._batches.append(batch)

    def commit(self, attributes: Mapping[str, Any] | None = None) -> None:
        """Make the appended points and these root attributes visible and durable, together.

        If it fails or is interrupted, the points stay buffered and the call can be repeated.
        """
        self._require_open()
        new_points = sum(len(next(iter(batch.values()))) for batch in self._batches)
        old, new = self._manifest, self._manifest.advanced(new_points, attributes or {})
        if to_json(new.document) == to_json(old.document):
            return
        rows = {
            name: np.concatenate([tail, *(batch[name] for batch in self._batches)])
            for name, tail in self._tail.items()
        }
        with explaining_write_failures(self._store):
            # Only once: a commit that raises may still have landed, and its chunks must stay.
            if self._may_have_leftovers:
                _remove_leftovers(self._store, old)
                self._may_have_leftovers = False
            self._write_together(_encode_chunks(new, rows, start=old.tail_start))
            self._write_together(
                (f"{name}/{METADATA_FILE}", to_json(array)) for name, array in new.columns.items()
            )
            durable.write_file(self._store / METADATA_FILE, to_json(new.document))
        tail = {name: rows[name][new.tail_start - old.tail_start :].copy() for name in rows}
        # One statement, so that an interrupt cannot leave points both committed and buffered.
        self._manifest, self._tail, self._batches = new, tail, []

    def close(self) -> None:
        """Release the lock, without a commit."""
        wait(self._writes)
        self._lock.release()

    def _write_together(self, files: Iterable[tuple[str, bytes]]) -> None:
        """Write these files in any order. Threads let the disk sync while zarr encodes."""
        # Repeated interrupts can leave writes running, which must not land on top of newer ones.
        wait(self._writes)
        self._writes = []
        with ThreadPoolExecutor(_WRITE_THREADS) as pool:
            for key, content in files:
                self._writes.append(pool.submit(durable.write_file, self._store / key, content))
        for write in self._writes:
            write.result()

    def _require_open(self) -> None:
        if not self._lock.is_locked:
            raise ValueError(f"The writer of {self._store} is closed.")


def _read_tail(store: Path, manifest: Manifest) -> Columns:
    """The committed points of the last, unfilled chunk, which the next commit writes again."""
    dataset = open_commit(store, manifest, lazy_with_dask=False)
    tail = dataset.isel({POINT: slice(manifest.tail_start, None)})
    return {name: tail[name].values for name in manifest.columns}


def _conform(name: str, values: np.ndarray, like: np.ndarray) -> np.ndarray:
    """A copy of `values` in the column's type. Refuses what the column cannot hold."""
    values = np.asarray(values)
    if values.ndim != like.ndim or values.shape[1:] != like.shape[1:]:
        raise ValueError(f"{name} has shape {values.shape}, but each point is {like.shape[1:]}.")
    kinds = {"f": "fiu", "i": "iu", "T": "TUO"}[like.dtype.kind]
    if values.size and values.dtype.kind not in kinds:
        raise ValueError(f"{name} holds {like.dtype}, not {values.dtype}.")
    if values.dtype.kind == "O":
        # By default NumPy would store None as "None".
        values = values.astype(np.dtypes.StringDType(coerce=False))
    converted = values.astype(like.dtype)
    if like.dtype.kind == "i" and not np.array_equal(converted, values):
        raise ValueError(f"{name} has values beyond the range of {like.dtype}.")
    return converted


def _encode_chunks(manifest: Manifest, rows: Columns, start: int) -> Iterator[tuple[str, bytes]]:
    """The chunk files that hold `rows`, which begin at `start`, the first point of a chunk."""
    for name, metadata in manifest.columns.items():
        chunks: dict[str, Any] = {}
        array = zarr.Array.from_dict(StorePath(MemoryStore(chunks), name), metadata)
        array.with_config({"write_empty_chunks": True})[start:] = rows[name]
        for key, chunk in chunks.items():
            yield key, chunk.to_bytes()


def _remove_leftovers(store: Path, manifest: Manifest) -> None:
    """Delete the files of a torn commit that the next commit might not overwrite."""
    committed = {store / key for key in manifest.chunk_keys()}
    for name in manifest.columns:
        for file in set((store / name).glob("c.*")) - committed:
            file.unlink()

"""A new, empty store, which appears whole or not at all."""

import errno
import os
import shutil
import uuid
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from rayscan_stores import durable
from rayscan_stores.errors import StoreRefusal, explaining_write_failures
from rayscan_stores.lock import LOCK_FILE
from rayscan_stores.manifest import FORMAT_VERSION, METADATA_FILE, POINT, VERSION_ATTRIBUTE

CHUNK_POINTS = 16_384

# What plain zarr reads in place of a missing chunk, by NumPy's kind: never a valid value.
_FILL_VALUES = {"f": np.nan, "i": -1, "T": "<missing>"}


def create(path: str | os.PathLike[str], template: xr.Dataset) -> None:
    """Make a store with no points at `path`, which must be new or an empty folder.

    `template` gives the variables, coordinates and attributes. Its dimension `point` has length
    0 and comes first wherever it occurs. Variables hold floats, signed integers or strings.
    """
    store = Path(os.path.realpath(path))
    files = {LOCK_FILE: b"", **_encode(template)}
    with explaining_write_failures(store):
        _refuse_if_taken(store)
        durable.make_folder(store.parent)
        draft = store.with_name(f".{uuid.uuid4().hex}{durable.PARTIAL_SUFFIX}")
        try:
            for key, content in files.items():
                durable.make_folder((draft / key).parent)
                durable.write_file(draft / key, content)
            draft.rename(store)
        except OSError as error:
            if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
                _refuse_if_taken(store)  # another process was faster
            raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        durable.sync_folder(store.parent)


def _refuse_if_taken(store: Path) -> None:
    nearest = next(place for place in (store, *store.parents) if place.exists())
    if not nearest.is_dir():
        raise StoreRefusal(f"{nearest} is a file, not a folder. Choose another path.")
    if nearest != store:
        return
    if (store / METADATA_FILE).exists():
        raise StoreRefusal(f"A store exists already at {store}. Resume it, or choose a new path.")
    if any(store.iterdir()):
        raise StoreRefusal(f"{store} holds other files. Choose a new or an empty folder.")
    # A rename fails onto a mount point, and would strand the shell in a deleted folder.
    if store.is_mount() or store.samefile(os.curdir):
        raise StoreRefusal(
            f"{store} is the current folder or a mount point, which a store cannot replace. "
            f"Choose a path inside it, such as {store / 'scan.zarr'}."
        )


def _encode(template: xr.Dataset) -> dict[str, bytes]:
    """The files of an empty store, by their path within it."""
    if template.sizes.get(POINT) != 0:
        raise ValueError(f"The template needs a dimension {POINT!r} of length 0.")
    dataset = template.drop_encoding().assign_attrs({VERSION_ATTRIBUTE: FORMAT_VERSION})
    for name, variable in template.variables.items():
        if variable.dtype.kind in "OU":
            text = variable.values.astype(np.dtypes.StringDType())
            dataset[name] = xr.Variable(variable.dims, text, variable.attrs)
    encoding = {name: _encoding(str(name), array) for name, array in dataset.variables.items()}

    files: dict[str, Any] = {}
    memory = MemoryStore(files)
    dataset.to_zarr(
        memory, zarr_format=3, encoding=encoding, consolidated=False, write_empty_chunks=True
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(memory)
    return {key: buffer.to_bytes() for key, buffer in files.items()}


def _encoding(name: str, variable: xr.Variable) -> dict[str, Any]:
    if variable.dtype.kind not in _FILL_VALUES:
        raise ValueError(f"{name} is {variable.dtype}, not a float, signed integer or string.")
    if POINT in variable.dims[1:]:
        raise ValueError(f"{name} must have {POINT!r} as its first dimension.")
    sizes = {**variable.sizes, POINT: CHUNK_POINTS}
    return {
        "chunks": tuple(sizes[dimension] for dimension in variable.dims),
        # With "/", each chunk of a two-dimensional array would take a folder of its own.
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "compressors": (ZstdCodec(level=1), Crc32cCodec()),
        "fill_value": _FILL_VALUES[variable.dtype.kind],
        # xarray masks a `_FillValue`, which would turn integers into floats.
        "_FillValue": None,
    }

"""Where compiled kernels are kept. This module does not load numba."""

import atexit
import contextlib
import functools
import hashlib
import importlib.metadata
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock

from rayscan.common.console import activity
from rayscan.common.folders import DATA_FOLDER, cache_folder

_PACKAGE = DATA_FOLDER.parent
_PHYSICS = ("common/numerics", "models", "background", "weak", "network", "predictions")


@functools.cache
def source_checksum() -> str:
    """A checksum of all the code that computes a prediction."""
    digest = hashlib.sha256()
    for part in map(_PACKAGE.joinpath, _PHYSICS):
        for file in sorted(part.glob("*.py")) if part.is_dir() else [part]:
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


@functools.cache
def writable_cache_folder() -> Path:
    """The user's cache folder or, if that cannot be written, one that lasts for this process."""
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache_folder()).close()
    except OSError:
        folder = tempfile.mkdtemp(prefix="rayscan-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)
    return cache_folder()


@functools.cache
def kernel_folder() -> Path:
    """The folder for this code's kernels.

    numba notices a change only in the file that defines a kernel, so the name stands for all that
    a kernel may have compiled in.
    """
    from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

    ingredients = [
        source_checksum(),
        (DATA_FOLDER / "network.toml").read_text("utf-8"),
        importlib.metadata.version("numba"),
        sys.version,
        get_host_cpu_name() + get_host_cpu_features().flatten(),
        os.fspath(_PACKAGE),
    ]
    name = hashlib.sha256("\n".join(ingredients).encode()).hexdigest()[:16]
    folder = writable_cache_folder() / "kernels" / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def is_compiled() -> bool:
    """Whether the kernels are on disk."""
    return (kernel_folder() / "complete").exists()


@contextlib.contextmanager
def first_use() -> Iterator[None]:
    """Surround the first call of every kernel: processes that compile at once would race."""
    if is_compiled():
        yield
        return
    with activity("Compiling the kernels, once only"), FileLock(kernel_folder() / "lock"):
        yield
        (kernel_folder() / "complete").touch()

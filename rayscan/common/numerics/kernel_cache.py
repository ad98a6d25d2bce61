"""Where compiled kernels are kept. This module does not load numba."""

import atexit
import contextlib
import functools
import hashlib
import importlib.metadata
import json
import os
import pickletools
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock

from rayscan.common.console import activity
from rayscan.common.folders import DATA_FOLDER, cache_folder

_PACKAGE = DATA_FOLDER.parent
_PHYSICS = ("common/numerics", "models", "background", "weak", "network", "predictions")
_RECORD = ".complete"


@functools.cache
def source_checksum() -> str:
    """A checksum of all the code that computes a prediction."""
    digest = hashlib.sha256()
    for part in map(_PACKAGE.joinpath, _PHYSICS):
        for file in sorted(part.rglob("*.py")):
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


def is_compiled(group: str = "kernels") -> bool:
    """Whether the kernels of this group are on disk, and no file there is damaged."""
    return _record(group).exists() and not _damaged_files()


@contextlib.contextmanager
def first_use(group: str = "kernels") -> Iterator[None]:
    """Surround the first call of every kernel in a group: processes that compile at once race.

    A group, such as "mediator kernels", holds kernels that only some calculations wait for.
    """
    if is_compiled(group):
        yield
        return
    # One lock for all groups, since they may share kernels. Its holder can take it again.
    lock = FileLock(kernel_folder() / "lock", is_singleton=True)
    with activity(f"Compiling the {group}, once only"), lock:
        if damaged := _damaged_files():
            for file in (*damaged, *kernel_folder().glob(f"*{_RECORD}")):
                file.unlink(missing_ok=True)
        yield
        draft = kernel_folder() / "draft"
        draft.write_text(json.dumps({name: _checksum(name) for name in _names("*.nbc")}))
        draft.replace(_record(group))


def _record(group: str) -> Path:
    """The checksums of all machine code that was on disk once this group was compiled."""
    return kernel_folder() / (group + _RECORD)


def _names(pattern: str) -> list[str]:
    return [file.relative_to(kernel_folder()).as_posix() for file in kernel_folder().rglob(pattern)]


def _checksum(name: str) -> int | None:
    try:
        return zlib.crc32((kernel_folder() / name).read_bytes())
    except OSError:
        return None


def _damaged_files() -> list[Path]:
    """What a power cut or a full disk has spoilt: numba neither syncs nor checks its files."""
    recorded: dict[str, int] = {}
    damaged = []
    for name in _names(f"*{_RECORD}"):
        try:
            recorded.update(json.loads((kernel_folder() / name).read_bytes()))
        except (OSError, TypeError, ValueError):
            damaged.append(name)
    damaged += [name for name, checksum in recorded.items() if _checksum(name) != checksum]
    # An index grows with each new signature, so it has no lasting checksum.
    unrecorded = set(_names("*.nb[ic]")) - recorded.keys()
    damaged += [name for name in unrecorded if not _is_whole_pickle(kernel_folder() / name)]
    return [kernel_folder() / name for name in damaged]


def _is_whole_pickle(file: Path) -> bool:
    """Whether the file parses to its end: one pickle of code, or an index's version and entries."""
    try:
        with file.open("rb") as stream:
            for _ in range(2 if file.suffix == ".nbi" else 1):
                list(pickletools.genops(stream))
    except (OSError, ValueError):
        return False
    return True

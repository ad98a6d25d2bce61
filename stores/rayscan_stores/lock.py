"""One writer at a time, by a lock that the operating system frees when its process dies."""

from pathlib import Path

import filelock

from rayscan_stores.errors import StoreRefusal, explaining_write_failures

LOCK_FILE = "writer.lock"


def acquire_lock(store: Path) -> filelock.BaseFileLock:
    """Lock `store` for writing, or refuse at once. Child processes do not inherit the lock."""
    # A soft lock would outlive a killed writer.
    lock = filelock.FileLock(
        store / LOCK_FILE, thread_local=False, fallback_to_soft=False, preserve_lock_file=True
    )
    with explaining_write_failures(store):
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise StoreRefusal(
                f"Another scan is writing to {store}. Wait until it ends, or stop it."
            ) from None
    return lock

"""What a pool offers, and what it asks of the function that it runs."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

# One batch runs while the next is on its way, so that an actor never waits for the driver.
BATCHES_PER_WORKER = 2
# How often a batch is tried, and how often a node may fail to start a worker.
ATTEMPTS = 4


class PoolError(Exception):
    """The pool cannot go on. The message names the cause and the mend."""


class Evaluator(Protocol):
    """A function of batches. It is small and picklable, and each worker unpickles it once."""

    def fingerprint(self) -> Mapping[str, str]:
        """The versions and checksums that shape the results, as found where this runs. Cheap."""

    def prepare(self) -> None:
        """Warm the caches. Called once in each worker, before its first batch."""

    def __call__(self, batch: Any) -> Any:
        """The result for one batch. It may be asked for again if a worker is lost."""


class Pool(Protocol):
    """Takes batches, and gives back each result once, in any order."""

    @property
    def workers(self) -> int:
        """How many workers are alive and prepared now."""

    @property
    def vacancies(self) -> int:
        """How many more batches the pool wants now. An empty pool wants at least one."""

    def submit(self, ticket: int, batch: Any, timeout: float = math.inf) -> None:
        """Queue a batch. Its result will carry the same ticket.

        An actor that spends more than `timeout` seconds on it is taken to hang, and is replaced.
        """

    def collect(self, timeout: float) -> list[tuple[int, Any]]:
        """The finished (ticket, result) pairs, after waiting up to `timeout` seconds for one.

        Raises PoolError if the pool has failed, once all that finished has been handed out.
        """

"""Keeps a pool of workers busy with the generations of several refinements."""

import itertools
import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from rayscan_engine.lattice import Ints
from rayscan_engine.pools import Pool

# A batch should outlast the call that carries it, and a generation should reach every worker.
_SMALLEST_BATCH, _LARGEST_BATCH = 24, 128
_WAKE_SECONDS = 0.1


class Job(Protocol):
    """One refinement, and the translation between its keys and the evaluator's batches."""

    def ask(self) -> Ints:
        """The next generation; empty when the job is done."""

    def batch(self, keys: Ints) -> Any:
        """What the evaluator needs for these points."""

    def tell(self, keys: Ints, result: Any) -> None:
        """Take the evaluator's result for these points."""


def schedule(jobs: Sequence[Job], pool: Pool) -> Iterator[None]:
    """Run the jobs to their end, yielding often so that the caller may commit, report or stop."""
    waiting: deque[tuple[Job, Ints]] = deque()
    running: dict[int, tuple[Job, Ints]] = {}
    owed: Counter[Job] = Counter()
    tickets = itertools.count()

    def next_generation(job: Job) -> None:
        keys = job.ask()
        owed[job] = len(keys)
        if len(keys):
            size = np.clip(len(keys) / max(2 * pool.workers, 1), _SMALLEST_BATCH, _LARGEST_BATCH)
            waiting.extend(
                (job, part) for part in np.array_split(keys, math.ceil(len(keys) / size))
            )

    for job in jobs:
        next_generation(job)
    while waiting or running:
        for _ in range(min(pool.vacancies, len(waiting))):
            ticket = next(tickets)
            job, keys = running[ticket] = waiting.popleft()
            pool.submit(ticket, job.batch(keys))
        for ticket, result in pool.collect(_WAKE_SECONDS):
            job, keys = running.pop(ticket)
            job.tell(keys, result)
            owed[job] -= len(keys)
            if not owed[job]:
                next_generation(job)
        yield

"""Keeps a pool of workers busy with the generations of several refinements."""

import itertools
import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from rayscan_engine.lattice import Ints
from rayscan_engine.pools import Pool
from rayscan_engine.pools.interface import BATCHES_PER_WORKER

# A batch should outlast the call that carries it, yet be soon stored and little to lose.
_LEAST_COST, _GREATEST_COST, _MOST_POINTS = 24, 500, 128
_SECONDS_ALLOWED_PER_COST = 0.1  # A hundred times what it takes, for slow and busy nodes.
_WAKE_SECONDS = 0.1


class Job(Protocol):
    """One refinement, and the translation between its keys and the evaluator's batches."""

    @property
    def cost(self) -> float:
        """The work of one point, in milliseconds or so."""

    def ask(self) -> Ints:
        """The next generation; empty when the job is done."""

    def batch(self, keys: Ints) -> Any:
        """What the evaluator needs for these points."""

    def tell(self, keys: Ints, result: Any) -> None:
        """Take the evaluator's result for these points."""


def schedule(jobs: Sequence[Job], pool: Pool, patience: float = math.inf) -> Iterator[None]:
    """Run the jobs to their end, yielding often so that the caller may commit, report or stop.

    A batch is taken to hang once it is `patience` seconds later than its cost can explain.
    """
    waiting: deque[tuple[Job, Ints]] = deque()
    running: dict[int, tuple[Job, Ints]] = {}
    owed: Counter[Job] = Counter()
    tickets = itertools.count()

    def next_generation(job: Job) -> None:
        keys = job.ask()
        owed[job] = len(keys)
        waiting.extend((job, part) for part in _batches(keys, job.cost, pool.workers))

    for job in jobs:
        next_generation(job)
    while waiting or running:
        for _ in range(min(pool.vacancies, len(waiting))):
            ticket = next(tickets)
            job, keys = running[ticket] = waiting.popleft()
            timeout = patience + _SECONDS_ALLOWED_PER_COST * job.cost * len(keys)
            pool.submit(ticket, job.batch(keys), timeout)
        for ticket, result in pool.collect(_WAKE_SECONDS):
            job, keys = running.pop(ticket)
            job.tell(keys, result)
            owed[job] -= len(keys)
            if not owed[job]:
                next_generation(job)
        yield


def _batches(keys: Ints, cost: float, workers: int) -> list[Ints]:
    """Even parts of a generation: enough to fill every worker, as far as their cost allows."""
    share = len(keys) / max(BATCHES_PER_WORKER * workers, 1)
    size = min(max(share, _LEAST_COST / cost), _GREATEST_COST / cost, _MOST_POINTS)
    return np.array_split(keys, math.ceil(len(keys) / max(size, 1))) if len(keys) else []

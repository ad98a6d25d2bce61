"""Keep an actor on each free CPU, deal out the batches, and run again what a lost actor held."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from queue import Empty, SimpleQueue
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from rayscan_engine.pools import worker
from rayscan_engine.pools.interface import BATCHES_PER_WORKER, PoolError
from rayscan_engine.pools.messages import Batch, Headcount, Job, Report, Result

ATTEMPTS = 4
REVIEW_SECONDS = 0.5

ray.cloudpickle.register_pickle_by_value(worker)
RemoteWorker = ray.remote(num_cpus=1)(worker.Worker)


class Stage(Enum):
    CHECKING = auto()
    PREPARING = auto()
    READY = auto()
    IN_DOUBT = auto()  # Prepared, but gets no batch until it answers a roll call.


@dataclass(frozen=True, eq=False)
class Task:
    """A batch, and how many actors died while running it."""

    batch: Batch
    deaths: int = 0


@dataclass(eq=False)
class Actor:
    handle: Any
    hired_at: float
    stage: Stage = Stage.CHECKING
    tasks: list[Task] = field(default_factory=list)  # In the order in which it runs them.


@dataclass(frozen=True)
class Reply:
    """The outcome of a call: of a task, or else of the call that ends the actor's stage."""

    actor: Actor
    task: Task | None
    outcome: Future[Any]


Event = Batch | Reply


class Crew:
    """The actors of one job.

    New batches and the actors' replies arrive on one queue. Unlike `ray.wait`, that wakes for
    either, and its cost does not grow with the number of calls in flight.
    """

    def __init__(
        self, job: Job, events: SimpleQueue[Event], report: Callable[[Report], None]
    ) -> None:
        self._job = job
        self._events = events
        self._report = report
        self._actors: list[Actor] = []
        self._waiting: deque[Task] = deque()
        self._headcount = 0
        # Actors hired together count once, so that one lost node is one failure.
        self._failed_hirings: set[float] = set()

    def run(self) -> None:
        """Work until the process is killed, or raise PoolError."""
        self._report(Headcount(0))
        next_review = 0.0
        while True:
            if time.monotonic() >= next_review:
                self._hire()
                self._call_roll([actor for actor in self._actors if not actor.tasks])
                next_review = time.monotonic() + REVIEW_SECONDS
            with suppress(Empty):
                event = self._events.get(timeout=max(next_review - time.monotonic(), 0))
                if isinstance(event, Batch):
                    self._waiting.append(Task(event))
                elif event.actor in self._actors:
                    self._take(event)
                self._deal()

    def _hire(self) -> None:
        room = ray.cluster_resources().get("CPU", 0)
        if not room and not any(node["Alive"] for node in ray.nodes()):
            raise PoolError("Ray's last node has died. Check the machine's free memory.")
        if self._job.workers:
            room = min(room, self._job.workers)
        # An actor that has not yet answered may not yet have claimed its CPU.
        unplaced = sum(actor.stage is Stage.CHECKING for actor in self._actors)
        free = ray.available_resources().get("CPU", 0) - unplaced
        now = time.monotonic()
        for _ in range(int(min(free, room - len(self._actors)))):
            actor = Actor(RemoteWorker.remote(), hired_at=now)
            self._actors.append(actor)
            self._await(
                actor, actor.handle.check.remote(self._job.evaluator, self._job.fingerprint)
            )

    def _call_roll(self, actors: list[Actor]) -> None:
        """Ray tells of an actor's death only by failing a call to it."""
        for actor in actors:
            if actor.stage is Stage.READY:
                actor.stage = Stage.IN_DOUBT
                self._await(actor, actor.handle.answer.remote())

    def _deal(self) -> None:
        while self._waiting:
            ready = (actor for actor in self._actors if actor.stage is Stage.READY)
            actor = min(ready, key=lambda actor: len(actor.tasks), default=None)
            if actor is None or len(actor.tasks) >= BATCHES_PER_WORKER:
                return
            task = self._waiting.popleft()
            actor.tasks.append(task)
            self._await(actor, actor.handle.evaluate.remote(task.batch.payload), task)

    def _await(self, actor: Actor, call: ray.ObjectRef, task: Task | None = None) -> None:
        call.future().add_done_callback(lambda done: self._events.put(Reply(actor, task, done)))

    def _take(self, reply: Reply) -> None:
        actor = reply.actor
        try:
            value = reply.outcome.result()
        except RayTaskError as error:
            raise PoolError(str(error.cause)) from error
        except RayError as error:
            self._lose(actor, error)
            return

        if reply.task:
            actor.tasks.remove(reply.task)
            self._report(Result(reply.task.batch.ticket, value))
        elif actor.stage is Stage.CHECKING:
            actor.stage = Stage.PREPARING
            self._await(actor, actor.handle.prepare.remote())
        else:
            actor.stage = Stage.READY
            self._failed_hirings.clear()
            self._count_heads()

    def _lose(self, actor: Actor, error: RayError) -> None:
        self._actors.remove(actor)
        ray.kill(actor.handle)  # It may be out of reach rather than dead, and hold its CPU.
        self._count_heads()
        # Others may have died with it. A batch passed among them would use up its attempts.
        self._call_roll(self._actors)

        if actor.tasks:
            running, *queued = actor.tasks
            if running.deaths + 1 >= ATTEMPTS:
                raise _gave_up(f"Batch {running.batch.ticket} lost its worker", error)
            self._waiting.extendleft([*queued, Task(running.batch, running.deaths + 1)])
        elif actor.stage in (Stage.CHECKING, Stage.PREPARING) and not self._headcount:
            self._failed_hirings.add(actor.hired_at)
            if len(self._failed_hirings) >= ATTEMPTS:
                raise _gave_up("Workers died while starting", error)

    def _count_heads(self) -> None:
        headcount = sum(actor.stage in (Stage.READY, Stage.IN_DOUBT) for actor in self._actors)
        if headcount != self._headcount:
            self._headcount = headcount
            self._report(Headcount(headcount))


def _gave_up(what: str, error: RayError) -> PoolError:
    return PoolError(
        f"{what} {ATTEMPTS} times. Check the nodes' free memory, or run with 0 workers to see "
        f"whether the evaluation crashes. Ray says: {error}"
    )

"""How many actors to ask Ray for, and which nodes to keep them off."""

import time
from collections import defaultdict
from typing import Any, NamedTuple

import ray

from rayscan_engine.pools import worker
from rayscan_engine.pools.interface import ATTEMPTS, PoolError

ray.cloudpickle.register_pickle_by_value(worker)
RemoteWorker = ray.remote(num_cpus=1)(worker.Worker)


class Hire(NamedTuple):
    handle: Any
    time: float


class Hiring:
    """Creates actors. Ray holds each until a CPU is free, and an autoscaler sees it as demand."""

    def __init__(self, workers: int | None) -> None:
        self._workers = workers
        # By node, or None if Ray had not yet placed them. Actors hired together count once.
        self._failed_starts: defaultdict[str | None, set[float]] = defaultdict(set)
        self._shunned: set[str] = set()

    def hire(self, employed: int, pending: int) -> list[Hire]:
        """The actors to add to those `employed`, of which `pending` have not answered yet."""
        usable, shunned = self._cpus()
        # Unless told how many, ask only for what is free, or an autoscaler would grow for ever.
        free = int(ray.available_resources().get("CPU", 0)) - shunned - pending
        wanted = self._workers or max(min(employed + free, usable), 1)
        labels = {"ray.io/node-id": f"!in({','.join(self._shunned)})"} if self._shunned else {}
        now = time.monotonic()
        return [
            Hire(RemoteWorker.options(label_selector=labels).remote(), now)
            for _ in range(wanted - employed)
        ]

    def note_start(self, node: str | None) -> None:
        """An actor has become ready on this node."""
        self._failed_starts[node].clear()
        self._failed_starts[None].clear()

    def note_failed_start(self, hire: Hire, node: str | None) -> bool:
        """Whether that was one too many. If so the node, where it is known, gets no more actors."""
        self._failed_starts[node].add(hire.time)
        too_many = len(self._failed_starts[node]) >= ATTEMPTS
        if too_many and node:
            self._shunned.add(node)
        return too_many

    def has_usable_node(self) -> bool:
        return self._cpus()[0] > 0

    def _cpus(self) -> tuple[int, int]:
        """The CPUs of the usable nodes, and of the shunned ones."""
        alive = [node for node in ray.nodes() if node["Alive"]]
        if not alive:
            raise PoolError("Ray's last node has died. Check the machine's free memory.")
        cpus = {node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in alive}
        shunned = sum(cpus.get(node, 0) for node in self._shunned)
        return sum(cpus.values()) - shunned, shunned

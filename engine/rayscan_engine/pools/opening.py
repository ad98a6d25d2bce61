"""Choose a pool, open it and close it."""

import pickle
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from rayscan_engine.pools.capacity import default_workers
from rayscan_engine.pools.interface import Evaluator, Pool
from rayscan_engine.pools.local import LocalPool
from rayscan_engine.pools.messages import Job
from rayscan_engine.pools.remote import open_ray_pool


@contextmanager
def open_pool(
    evaluator: Evaluator,
    *,
    workers: int | None = None,
    address: str | None = None,
    patience: float = 300.0,
    environment: Mapping[str, str] | None = None,
    warn: Callable[[str], None] = warnings.warn,
) -> Iterator[Pool]:
    """A pool that runs `evaluator`. It opens at once, while Ray starts in the background.

    Args:
        workers: 0 evaluates in this process, without Ray. Otherwise the number of actors: by
            default as many as this machine has room for, or one for each free CPU of the cluster.
        address: HOST:PORT, or "auto", of a Ray cluster to join and leave running. Without it, an
            embedded Ray lives as long as the pool.
        patience: How many seconds to go on without any worker, and to wait for a worker that is
            preparing or idle to answer.
        environment: More environment variables for the workers of an embedded Ray.
        warn: Is told, once each and from within `collect`, of troubles that the pool works around.
    """
    if workers is not None and workers < 0:
        raise ValueError(f"The number of workers must be 0 or more, not {workers}.")
    if workers == 0:
        yield LocalPool(evaluator)
        return

    if not address:
        workers = workers or default_workers()
    job = Job(pickle.dumps(evaluator), dict(evaluator.fingerprint()), workers, address, patience)
    with open_ray_pool(job, environment or {}, warn) as pool:
        yield pool

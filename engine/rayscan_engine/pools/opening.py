"""Choose a pool, open it and close it."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from rayscan_engine.pools.cpus import default_workers
from rayscan_engine.pools.interface import Evaluator, Pool, PoolError
from rayscan_engine.pools.local import LocalPool
from rayscan_engine.pools.remote import open_ray_pool


@contextmanager
def open_pool(
    evaluator: Evaluator,
    *,
    workers: int | None = None,
    address: str | None = None,
    patience: float = 300.0,
    environment: Mapping[str, str] | None = None,
) -> Iterator[Pool]:
    """A pool that runs `evaluator`. It opens at once, while Ray starts in the background.

    Args:
        workers: 0 evaluates in this process, without Ray. Otherwise the number of actors: by
            default one for each CPU of this machine, or for each free CPU of the cluster.
        address: HOST:PORT of a Ray cluster to join and leave running; by default RAY_ADDRESS.
            With neither, or with "local", an embedded Ray lives as long as the pool.
        patience: How many seconds to go on without any worker.
        environment: More environment variables for the workers of an embedded Ray.
    """
    if workers is not None and workers < 0:
        raise ValueError(f"The number of workers must be 0 or more, not {workers}.")
    if workers == 0:
        yield LocalPool(evaluator)
        return

    address = address or os.environ.get("RAY_ADDRESS")
    if not address or address == "local":
        address, workers = None, workers or default_workers()
    elif "://" in address:
        raise PoolError(
            f"The address {address} is not of the form HOST:PORT. Run on a node of the cluster, "
            "and give the address that `ray start --head` printed."
        )
    with open_ray_pool(evaluator, workers, address, patience, environment or {}) as pool:
        yield pool

"""Bringing a store to the end of its scan. Starting and resuming are the same thing."""

import contextlib
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from rayscan.common.errors import InputError, RayscanError
from rayscan.common.numerics.kernel_cache import writable_cache_folder
from rayscan.common.paths import PathLike
from rayscan.scans.evaluator import Evaluator
from rayscan.scans.interrupts import Interrupts
from rayscan.scans.jobs import ModelJob, progress, replay
from rayscan.scans.progress import reporting
from rayscan.scans.provenance import check_physics, describe_run
from rayscan.scans.record import Record, resume_command
from rayscan.scans.settings import Settings
from rayscan_engine.pools import PoolError, open_pool
from rayscan_engine.scheduler import schedule
from rayscan_stores import Writer, open_store

DEFAULT_TIMEOUT = 300.0
MAX_WORKERS = 4096
_COMMIT_SECONDS = 2.0  # the most work that a SIGKILL can cost


@dataclass(frozen=True)
class Resources:
    """Where a scan runs. None of it changes a result."""

    workers: int | None = None
    address: str | None = None
    timeout: float = DEFAULT_TIMEOUT
    progress: bool = True

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers not in range(MAX_WORKERS + 1):
            raise InputError(f"workers is {self.workers!r}. Give a number from 0 to {MAX_WORKERS}.")
        if self.workers == 0 and self.address:
            raise InputError("0 workers means this process, not a cluster. Leave out the address.")
        if not self.timeout > 0:
            raise InputError(f"timeout is {self.timeout!r}. Give a number of seconds above 0.")


def run(
    store: PathLike,
    resources: Resources,
    amend: Callable[[Settings], Settings] = lambda settings: settings,
) -> None:
    """Compute what the store lacks under its settings, which `amend` may first extend."""
    advice = f"Finished points are saved. To go on, run:\n    {resume_command(store)}"
    interrupts = Interrupts()
    try:
        with interrupts.installed(), Writer(store) as writer:
            record = Record.read(writer.attributes)
            settings = amend(record.settings)
            check_physics(store, record.settings.physics, record.physics)
            jobs = [ModelJob(settings, table, writer.append) for table in settings.model]
            replay(open_store(store, dask=False), jobs)
            record = replace(record, settings=settings, runs=[*record.runs, describe_run()])
            unfinished = [job for job in jobs if len(job.ask())]
            writer.commit(record.attributes | progress(jobs))
            if unfinished:
                _compute(jobs, settings, writer, resources, interrupts)
    except KeyboardInterrupt:
        interrupts.received = True
    except PoolError as error:
        raise RayscanError(f"{error}\n{advice}") from None
    if interrupts.received:
        raise KeyboardInterrupt(advice)


def _compute(
    jobs: Sequence[ModelJob],
    settings: Settings,
    writer: Writer,
    resources: Resources,
    interrupts: Interrupts,
) -> None:
    evaluator = Evaluator.of(settings)
    with open_pool(
        evaluator,
        workers=resources.workers,
        address=resources.address,
        patience=resources.timeout,
        environment={"RAYSCAN_CACHE_DIR": os.fspath(writable_cache_folder())},
    ) as pool:
        if not evaluator.is_compiled():
            evaluator.prepare()  # while Ray starts; its workers wait for the result
        interrupts.hold()
        committed = time.monotonic()
        with contextlib.ExitStack() as stack:
            report = stack.enter_context(reporting(jobs, shown=resources.progress))
            stack.callback(lambda: writer.commit(progress(jobs)))
            for _ in schedule(jobs, pool):
                if interrupts.received:
                    return
                if time.monotonic() - committed > _COMMIT_SECONDS:
                    writer.commit(progress(jobs))
                    committed = time.monotonic()
                report(pool.workers)

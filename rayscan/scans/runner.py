"""Bringing a store to the end of its scan. Starting and resuming are the same thing."""

import contextlib
import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from rayscan.common.errors import RayscanError, RayscanWarning
from rayscan.common.numerics.kernel_cache import writable_cache_folder
from rayscan.common.paths import PathLike
from rayscan.scans.evaluator import Evaluator
from rayscan.scans.interrupts import Interrupts
from rayscan.scans.jobs import ModelJob, progress, replay
from rayscan.scans.progress import reporting
from rayscan.scans.provenance import check_physics, describe_run
from rayscan.scans.record import Record, resume_command
from rayscan.scans.resources import Resources
from rayscan.scans.settings import Settings
from rayscan_engine.pools import PoolError, open_pool
from rayscan_engine.scheduler import schedule
from rayscan_stores import Writer, open_store

_COMMIT_SECONDS = 2.0  # the most work that a SIGKILL can cost
_SIGNAL_SECONDS = 1.0  # how much later than Ray we may get a signal that is sent to a whole job


def run(
    store: PathLike,
    resources: Resources,
    amend: Callable[[Settings], Settings] = lambda settings: settings,
) -> None:
    """Compute what the store lacks under its settings, which `amend` may first extend."""
    for caveat in resources.caveats(store):
        _warn(caveat)
    command = resume_command(store, *resources.options)
    advice = f"Finished points are saved. To go on, run:\n    {command}"
    interrupts = Interrupts()
    try:
        with interrupts.installed(), _unless_signalled(interrupts), Writer(store) as writer:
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


@contextlib.contextmanager
def _unless_signalled(interrupts: Interrupts) -> Iterator[None]:
    """Let the pool's failure through, unless a signal to all our processes has caused it."""
    try:
        yield
    except PoolError:
        if not interrupts.wait(_SIGNAL_SECONDS):
            raise


def _warn(message: str) -> None:
    warnings.warn(message, RayscanWarning, stacklevel=2)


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
        address=resources.cluster,
        patience=resources.timeout,
        environment={"RAYSCAN_CACHE_DIR": os.fspath(writable_cache_folder())},
        warn=_warn,
    ) as pool:
        if not evaluator.is_compiled():
            evaluator.prepare()  # while Ray starts; its workers wait for the result
        interrupts.hold()
        committed = time.monotonic()
        with contextlib.ExitStack() as stack:
            report = stack.enter_context(reporting(jobs, shown=resources.progress))
            stack.callback(lambda: writer.commit(progress(jobs)))
            for _ in schedule(jobs, pool, resources.timeout):
                if interrupts.received:
                    return
                if time.monotonic() - committed > _COMMIT_SECONDS:
                    writer.commit(progress(jobs))
                    committed = time.monotonic()
                report(pool.workers)

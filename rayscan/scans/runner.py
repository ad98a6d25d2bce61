"""Bringing a store to the end of its scan. Starting and resuming are the same thing."""

import contextlib
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import xarray as xr

from rayscan.errors import InputError, RayscanError
from rayscan.likelihood.joint import NEEDS
from rayscan.numerics.kernel_cache import is_compiled, writable_cache_folder
from rayscan.scans.evaluator import Evaluator
from rayscan.scans.interrupts import Interrupts
from rayscan.scans.jobs import ModelJob
from rayscan.scans.progress import reporting
from rayscan.scans.provenance import describe_run, physics_identity
from rayscan.scans.record import Record, progress_attributes, resume_command, rows_by_model
from rayscan.scans.settings import Settings
from rayscan.textfiles import PathLike
from rayscan_engine.pools import PoolError, open_pool
from rayscan_engine.scheduler import schedule
from rayscan_stores import Writer, open_store

DEFAULT_TIMEOUT = 300.0
MAX_WORKERS = 4096
_COMMIT_SECONDS = 2.0  # the most work that a SIGKILL can cost
_ROWS_AT_ONCE = 32768  # bounds the memory of a replay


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
            _check_physics(store, record)
            jobs = [ModelJob(settings, table, writer.append) for table in settings.model]
            _replay(open_store(store), jobs)
            record = replace(record, settings=settings, runs=[*record.runs, describe_run()])
            unfinished = [job for job in jobs if len(job.ask())]
            writer.commit(record.attributes | _progress(jobs))
            if unfinished:
                _compute(jobs, settings, writer, resources, interrupts)
    except KeyboardInterrupt:
        interrupts.received = True
    except PoolError as error:
        raise RayscanError(f"{error}\n{advice}") from None
    if interrupts.received:
        raise KeyboardInterrupt(advice)


def _check_physics(store: PathLike, record: Record) -> None:
    ours = physics_identity(record.settings.physics.rates)
    if differing := [name for name in ours if ours[name] != record.physics.get(name)]:
        raise InputError(
            f"{store} was computed with other physics than this rayscan's: "
            f"{', '.join(differing)}. "
            "Resume it with the rayscan that began it, or scan into a new store."
        )


def _replay(scan: xr.Dataset, jobs: Sequence[ModelJob]) -> None:
    """Tell the jobs their stored points. Refinement then retraces its steps without computing."""
    by_name = {job.model.name: job for job in jobs}
    needed = scan[list(NEEDS)].drop_vars(["m_chi", "delta_n_nu", "reason"])
    for start in range(0, scan.sizes["point"], _ROWS_AT_ONCE):
        part = needed.isel(point=slice(start, start + _ROWS_AT_ONCE)).compute()
        for name, rows in rows_by_model(part).items():
            predictions = {column: part[column].values[rows] for column in NEEDS}
            by_name[name].recall(part["lattice_key"].values[rows], predictions)


def _progress(jobs: Sequence[ModelJob]) -> dict[str, str]:
    points = {job.model.name: job.points for job in jobs}
    return progress_attributes(points, [job.model.name for job in jobs if job.finished])


def _compute(
    jobs: Sequence[ModelJob],
    settings: Settings,
    writer: Writer,
    resources: Resources,
    interrupts: Interrupts,
) -> None:
    evaluator = Evaluator(settings.physics.value, settings.axes.baryon_nodes)
    with open_pool(
        evaluator,
        workers=resources.workers,
        address=resources.address,
        patience=resources.timeout,
        environment={"RAYSCAN_CACHE_DIR": os.fspath(writable_cache_folder())},
    ) as pool:
        if not is_compiled():
            evaluator.prepare()  # while Ray starts; its workers wait for the result
        interrupts.hold()
        committed = time.monotonic()
        with contextlib.ExitStack() as stack:
            report = stack.enter_context(reporting(jobs, shown=resources.progress))
            stack.callback(lambda: writer.commit(_progress(jobs)))
            for _ in schedule(jobs, pool):
                if interrupts.received:
                    return
                if time.monotonic() - committed > _COMMIT_SECONDS:
                    writer.commit(_progress(jobs))
                    committed = time.monotonic()
                report(pool.workers)

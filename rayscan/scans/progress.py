"""The progress of a scan: a bar on a terminal, and a line now and then in a log."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence

from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from rayscan.common.console import stderr
from rayscan.scans.jobs import ModelJob

_REDRAW_SECONDS, _LOG_SECONDS = 0.1, 10.0


@contextlib.contextmanager
def reporting(jobs: Sequence[ModelJob], *, shown: bool) -> Iterator[Callable[[int], None]]:
    """A function to call often, with the number of workers."""
    console = stderr()
    console.quiet = not shown
    columns = SpinnerColumn(), BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task = bar.add_task("starting")
    start = last = time.monotonic()
    before = sum(job.points for job in jobs)

    def summary() -> str:
        finished, points = sum(job.finished for job in jobs), sum(job.points for job in jobs)
        return f"{finished} of {len(jobs)} models finished, {points:,} points"

    def report(workers: int) -> None:
        nonlocal last
        if time.monotonic() - last < (_REDRAW_SECONDS if console.is_terminal else _LOG_SECONDS):
            return
        last = time.monotonic()
        line = f"{summary()}, " + (f"workers: {workers}" if workers else "waiting for a worker")
        shares = [job.finished or min(job.points / job.expected_points, 0.95) for job in jobs]
        bar.update(task, description=line, completed=sum(shares), total=len(jobs))
        if not console.is_terminal:
            console.print(line)

    with bar if console.is_terminal else contextlib.nullcontext():
        yield report
    new = sum(job.points for job in jobs) - before
    console.print(f"{summary()} ({new:,} new, in {time.monotonic() - start:.0f} s)")

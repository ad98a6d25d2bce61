"""Independent tasks on several cores, in copies of this process, which need import nothing anew."""

import contextlib
import ctypes
import multiprocessing
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor

Task = Callable[[], object]

_PR_SET_PDEATHSIG = 1  # prctl(2)
_inherited: Sequence[Task] = ()


@contextlib.contextmanager
def meanwhile(tasks: Sequence[Task], processes: int) -> Iterator[Task]:
    """Start the tasks, and give a function that waits for them, with their warnings and errors.

    Where a fork is unsafe or useless, that function runs them itself.
    """
    if processes < 2 or sys.platform != "linux" or threading.active_count() > 1:
        yield lambda: [task() for task in tasks]
        return
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(min(processes, len(tasks)), context, _inherit, (tasks,))

    def wait() -> None:
        for result in results:
            for warning in result.result():
                warnings.warn(warning, stacklevel=2)

    try:
        results = [pool.submit(_run, index) for index in range(len(tasks))]
        yield wait
    finally:
        pool.shutdown(cancel_futures=True)


def _inherit(tasks: Sequence[Task]) -> None:
    global _inherited
    _inherited = tasks
    for number in (signal.SIGINT, signal.SIGTERM):  # the parent hears them, and ends the pool
        signal.signal(number, signal.SIG_IGN)
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # and if it is killed, so are we


def _run(index: int) -> list[Warning | str]:
    with warnings.catch_warnings(record=True) as caught:
        _inherited[index]()
    return [warning.message for warning in caught]

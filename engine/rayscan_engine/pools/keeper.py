"""Run a program that starts Ray, and leave no process or file of it behind.

This is a process of its own because the program cannot clean up after its own SIGKILL, nor
answer promptly from within Ray's start-up. It uses the standard library alone.
"""

import ctypes
import os
import select
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import IO

_POLL_SECONDS = 0.1
_PR_SET_CHILD_SUBREAPER = 36  # prctl(2)


@contextmanager
def kept_process(
    module: str, home: Path, environment: Mapping[str, str], log: IO[bytes]
) -> Iterator[Connection]:
    """Run `python -m module FD` in `home`, and give a connection to its descriptor FD.

    When the block ends, or this process or the program dies, all of the program's process group
    is killed and `home` is removed.
    """
    ours, theirs = Pipe()
    with ours:
        with theirs:
            keeper = subprocess.Popen(
                [sys.executable, "-I", "-S", __file__, module, str(theirs.fileno()), str(home)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                pass_fds=[theirs.fileno()],
                env=environment,
                start_new_session=True,  # Ctrl-C reaches the caller alone.
            )
        try:
            yield ours
        finally:
            # Closing the pipe would not do: a fork of this process may hold it open.
            keeper.communicate(b"stop")


def _keep(module: str, descriptor: int, home: str) -> None:
    caller = os.getppid()
    stop_signals = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda number, _: stop_signals.append(number))

    if sys.platform == "linux":
        # Orphans become our children, so we can wait until the last of them is gone.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(1))

    # Ray puts its working folder on the workers' import path, so that must not be the user's.
    program = subprocess.Popen(
        [sys.executable, "-m", module, str(descriptor)],
        stdin=subprocess.DEVNULL,
        pass_fds=[descriptor],
        cwd=home,
        process_group=0,
    )
    os.close(descriptor)
    while program.poll() is None and os.getppid() == caller and not stop_signals:
        if select.select([sys.stdin], [], [], _POLL_SECONDS)[0]:
            break

    # Nothing of Ray's state is worth the seconds that an orderly shutdown takes.
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(program.pid, signal.SIGKILL)
    with suppress(ChildProcessError):
        while True:
            os.waitpid(-program.pid, 0)
    shutil.rmtree(home, ignore_errors=True)


if __name__ == "__main__":
    _keep(sys.argv[1], int(sys.argv[2]), sys.argv[3])

"""The process that holds Ray's driver. An error that it does not report ends up in its log."""

import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue

from rayscan_engine.pools.crew import Crew, Event
from rayscan_engine.pools.embedding import embed_ray
from rayscan_engine.pools.interface import PoolError
from rayscan_engine.pools.joining import join_cluster
from rayscan_engine.pools.messages import Failure, Job, receive_all


def serve(caller: Connection) -> None:
    """Do the caller's job until it hangs up or the job fails."""
    job: Job = caller.recv()
    events: SimpleQueue[Event] = SimpleQueue()

    def listen() -> None:
        receive_all(caller, events.put)
        _end_process_group()

    threading.Thread(target=listen, daemon=True).start()
    try:
        if job.address:
            join_cluster(job.address)
        else:
            embed_ray(job.workers)
        Crew(job, events, caller.send).run()
    except PoolError as error:
        with suppress(OSError):
            caller.send(Failure(str(error)))


def _end_process_group() -> None:
    """Kill this process and the Ray that it embeds, even if the keeper is gone."""
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    try:
        serve(Connection(int(sys.argv[1])))
    except Exception:
        traceback.print_exc()
    finally:
        _end_process_group()

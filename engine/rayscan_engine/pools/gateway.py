"""The process that holds Ray's driver. An error that it does not report ends up in its log."""

import os
import signal
import socket
import sys
import threading
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue
from urllib.parse import urlsplit

import ray
from ray.exceptions import AuthenticationError

from rayscan_engine.pools.crew import Crew, Event
from rayscan_engine.pools.embedding import embed_ray
from rayscan_engine.pools.environment import ONE_THREAD
from rayscan_engine.pools.interface import PoolError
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
            _join_cluster(job.address)
        else:
            embed_ray(job.workers)
        Crew(job, events, caller.send).run()
    except PoolError as error:
        with suppress(OSError):
            caller.send(Failure(str(error)))


def _join_cluster(address: str) -> None:
    try:
        if address != "auto":
            _knock(address)
        ray.init(address=address, log_to_driver=False, runtime_env={"env_vars": ONE_THREAD})
    except AuthenticationError as error:
        raise PoolError(
            f"The token for the Ray cluster at {address} is missing or wrong. Put the cluster's "
            "token in ~/.ray/auth_token, in RAY_AUTH_TOKEN, or in the file at "
            "RAY_AUTH_TOKEN_PATH. For a cluster without tokens, set RAY_AUTH_MODE=disabled."
        ) from error
    except (OSError, RuntimeError, ValueError) as error:
        raise PoolError(
            f"Cannot join a Ray cluster at {address} ({error}). Check the address, that the "
            "cluster is up, and that this machine is one of its nodes."
        ) from error


def _knock(address: str) -> None:
    """Fail at once if nothing listens at the address. Ray takes 40 s to say so."""
    location = urlsplit(f"//{address}")
    if not (location.hostname and location.port):
        raise ValueError("an address has the form HOST:PORT")
    socket.create_connection((location.hostname, location.port), timeout=10).close()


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

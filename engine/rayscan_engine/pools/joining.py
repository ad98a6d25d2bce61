"""Connect to someone else's Ray cluster, or say what stands in the way."""

import platform
import re
import socket
import traceback
from urllib.parse import urlsplit

import ray
from ray.exceptions import AuthenticationError

from rayscan_engine.pools.environment import ONE_THREAD
from rayscan_engine.pools.interface import PoolError

_CLUSTER_VERSIONS = re.compile(r"cluster was started with:\s+Ray: (\S+)\s+Python: (\S+)")


def join_cluster(address: str) -> None:
    """Become a driver of the cluster. This process must have the `joining_environment`."""
    try:
        if address != "auto":  # Ray takes 40 s to say that nothing listens there.
            location = urlsplit(f"//{address}")
            socket.create_connection((location.hostname, location.port or 0), timeout=10).close()
        ray.init(address=address, log_to_driver=False, runtime_env={"env_vars": ONE_THREAD})
    except (AuthenticationError, OSError, RuntimeError, ValueError) as error:
        causes = traceback.format_exc()  # An older Ray wraps them in an empty ConnectionError.
        if re.search("AuthenticationError|Authentication failed", causes):
            raise PoolError(
                f"The token for the Ray cluster at {address} is missing or wrong. Put the "
                "cluster's token in ~/.ray/auth_token, in RAY_AUTH_TOKEN, or in the file at "
                "RAY_AUTH_TOKEN_PATH. For a cluster without tokens, set RAY_AUTH_MODE=disabled."
            ) from error
        if theirs := _CLUSTER_VERSIONS.search(causes):
            raise PoolError(
                f"The cluster at {address} has Ray {theirs[1]} on Python {theirs[2]}, but this is "
                f"Ray {ray.__version__} on Python {platform.python_version()}. Both must match. "
                f"Use Python {theirs[2]}, and run: pip install ray=={theirs[1]}"
            ) from error
        raise PoolError(
            f"Cannot join a Ray cluster at {address} ({error}). Check the address, that the "
            "cluster is up, and that this machine is one of its nodes."
        ) from error

"""The folder and the environment variables that keep Ray private, quiet and on loopback."""

import ipaddress
import os
import secrets
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from rayscan_engine.pools.interface import PoolError

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")} | {
    "VECLIB_MAXIMUM_THREADS": "1"
}

# Despite its name, this makes Ray use 127.0.0.1 as the node's address on Linux too.
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}

# A socket's path holds 107 bytes (103 on macOS). Our folder's name takes 17 of them, and Ray's
# "/session_DATE_TIME_PID/sockets/plasma_store" up to 66.
_LONGEST_PARENT = 20


def make_private_home() -> Path:
    """A new folder to serve as Ray's home and temporary folder. The caller removes it."""
    for parent in (tempfile.gettempdir(), "/tmp", "/var/tmp", "/dev/shm"):
        if len(os.fsencode(parent)) <= _LONGEST_PARENT:
            with suppress(OSError):
                home = Path(tempfile.mkdtemp(prefix="rayscan-", dir=parent))
                # Without this file a Ray head asks cloud metadata addresses where it runs,
                # even with usage statistics off.
                (home / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
                return home
    raise PoolError(
        "Ray needs a temporary folder with a short path, and none could be written. Set TMPDIR "
        f"to a folder with free space and a path of at most {_LONGEST_PARENT} characters."
    )


def embedded_environment(home: Path, extra: Mapping[str, str]) -> dict[str, str]:
    """The whole environment for starting a Ray that only we can reach."""
    # Settings meant for another Ray could tie this one to its ports, its Redis or its job.
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    return {
        **inherited,
        **ONE_THREAD,
        **extra,
        **_private(home),
        **_LOOPBACK,
        "TMPDIR": str(home),
        # Some heads report even with statistics off. Nothing can listen on port 0.
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:0/",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        # Workers stay in the gateway's process group, where one signal reaches them all.
        "RAY_process_group_cleanup_enabled": "0",
        # On a shared machine, other people's use of memory would get our workers killed.
        "RAY_memory_monitor_refresh_ms": "0",
        # Only a dashboard would read these.
        "RAY_enable_metrics_collection": "0",
        "RAY_task_events_report_interval_ms": "0",
    }


def joining_environment(home: Path, address: str) -> dict[str, str]:
    """The whole environment for joining the cluster at `address` with the user's token."""
    environment = {
        # Under Ray Jobs we inherit the cluster's own choice, even if that is to set nothing.
        **({} if "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ else {"RAY_AUTH_MODE": "token"}),
        # Otherwise Ray refuses a job whose runtime environment also sets a number of threads.
        "RAY_OVERRIDE_JOB_RUNTIME_ENV": "1",
        # By default Ray tries a dead address for many minutes.
        "RAY_NUM_REDIS_GET_RETRIES": "1",
        **os.environ,
        **ONE_THREAD,
        **_private(home),
        **(_LOOPBACK if _is_loopback(address) else {}),
    }
    environment.pop("RAY_ADDRESS", None)
    # Ray would look for the token in the private home, and for a relative path as well.
    usual_token = Path("~/.ray/auth_token").expanduser()
    if token := environment.get("RAY_AUTH_TOKEN_PATH"):
        environment["RAY_AUTH_TOKEN_PATH"] = str(Path(token).absolute())
    elif "RAY_AUTH_TOKEN" not in environment and os.access(usual_token, os.R_OK):
        environment["RAY_AUTH_TOKEN_PATH"] = str(usual_token)
    return environment


def _private(home: Path) -> dict[str, str]:
    return {
        "HOME": str(home),
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
        "RAY_USAGE_STATS_ENABLED": "0",
        # Otherwise, under `uv run`, each worker builds an environment of its own.
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    }


def _is_loopback(address: str) -> bool:
    host = address.rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"

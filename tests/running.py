"""Scans in a process of their own, to be disturbed. scripts/check_sigterm.py uses them too."""

import json
import subprocess
import sys
import time
from contextlib import suppress

import psutil

from processes import process_family, wait_until
from rayscan_stores import read_attributes

# Frequent commits, so that many a kill lands inside one.
EAGER = "from rayscan.scans import runner; runner._COMMIT_SECONDS = 0.05; import rayscan.__main__"


def committed(store):
    if not store.exists():
        return 0
    return sum(json.loads(read_attributes(store)["progress"])["points"].values())


def start(family, *arguments, **variables):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    eager = [sys.executable, "-c", EAGER, *map(str, arguments)]
    return subprocess.Popen(eager, env=family.environment | variables, **pipes)


def terminate_whole_job(store, config, lag):
    """As Slurm ends a job, with Ray signalled `lag` seconds first. Gives the status and stderr."""
    with process_family() as family:
        process = start(family, "scan", store, "--config", config, "--workers", 2)
        wait_until(lambda: committed(store), "points are committed")
        for member in family.alive():
            with suppress(psutil.NoSuchProcess):
                if member.pid != process.pid:
                    member.terminate()
        time.sleep(lag)
        process.terminate()
        _, errors = process.communicate()
        family.wait_until_gone()
    return process.returncode, errors

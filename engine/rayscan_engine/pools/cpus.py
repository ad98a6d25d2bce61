"""How many CPUs this process may use. Ray's own count ignores affinity and Slurm."""

import math
import os
from pathlib import Path

CGROUP_ROOT = Path("/sys/fs/cgroup")


def default_workers() -> int:
    """One worker for each CPU that affinity, Slurm and a container's quota all allow."""
    return min(limit for limit in (_affinity(), _slurm_allocation(), _cgroup_quota()) if limit)


def _affinity() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _slurm_allocation() -> int | None:
    """The CPUs of this task if the job names them, or else the job's CPUs on this node."""
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        if (count := os.environ.get(name, "")).isdecimal():
            return int(count)
    return None


def _cgroup_quota() -> int | None:
    """The quota that `docker run --cpus` and Kubernetes set, in cgroup v2 or v1, rounded up."""
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            text = " ".join((CGROUP_ROOT / file).read_text() for file in files)
            quota, period = map(int, text.split())
        except (OSError, ValueError):  # v2 spells "no quota" as "max", and v1 as -1.
            continue
        if quota > 0:
            return math.ceil(quota / period)
    return None

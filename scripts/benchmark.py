"""rayscan's speed beside primat's C backend and LINX: warm, in one run, with each one's accuracy.

    pip install -e ".[dev,peers]" && python scripts/benchmark.py

It takes 5 to 20 minutes, on an idle Linux machine with two cores or more. A peer that is not
installed is left out.
"""

import contextlib
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

os.environ["OPENBLAS_NUM_THREADS"] = "1"
WORK = tempfile.TemporaryDirectory(prefix="rayscan-benchmark-")
os.environ["RAYSCAN_CACHE_DIR"] = WORK.name  # empty, so that the first run compiles

import numpy as np  # noqa: E402
import psutil  # noqa: E402

import peers  # noqa: E402
import rayscan  # noqa: E402
from rayscan.paper.reproduction import paper_settings  # noqa: E402
from rayscan.predictions.physics import Physics  # noqa: E402
from rayscan.scans import runner  # noqa: E402

MODEL = rayscan.dark_photon("dirac", 3)
NODES = [0.0218, 0.0222, 0.0226]
RAYSCAN = [sys.executable, "-m", "rayscan"]


@contextlib.contextmanager
def on_cores(count: int) -> Iterator[None]:
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The median time of `work`."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def run(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True, capture_output=True)


def first_run() -> None:
    """Compile here, where the machine code can then be read."""
    took = seconds(lambda: rayscan.predict(MODEL, 5.0), 1)
    print(f"First prediction, with imports, compilation and tables: {took:.1f} s")

    from rayscan.network.ensemble import solve_network

    code = solve_network.inspect_asm(solve_network.signatures[0])
    arithmetic = re.findall(
        r"\bv?(?:add|sub|mul|div|fn?m(?:add|sub)\d+)([ps])d\b.*?([xyz])mm", code
    )
    if arithmetic:
        width = statistics.mode(register for kind, register in arithmetic if kind == "p")
        share = sum(kind == "p" for kind, _ in arithmetic) / len(arithmetic)
        print(f"Network kernel: {share:.0%} of its arithmetic is vector instructions ({width}mm)")


def own_error() -> str:
    """Against a grid with eight times the steps."""
    from rayscan.predictions.solver import Solver

    point = np.array([5.0]), np.array([0.5]), np.array(NODES)
    usual, fine = (Solver(MODEL, Physics(), halvings).predict(*point)[0] for halvings in (0, 3))
    return peers.errors(
        *([values[name][0, 1] for name in ("y_p", "d_h")] for values in (usual, fine))
    )


def time_on_one_core() -> dict[str, float]:
    masses, radiation = np.geomspace(0.1, 100, 40), np.linspace(0.1, 8, 25)
    fresh = iter(np.geomspace(1, 50, 1000))
    times = {
        "full": seconds(lambda: rayscan.predict(MODEL, masses, radiation, NODES), 5) / 1000,
        "single": seconds(lambda: rayscan.predict(MODEL, next(fresh), 0.5), 1000),
    }
    print(f"rayscan, a full point in a batch: {1e3 * times['full']:.2f} ms; {own_error()}")
    print(f"rayscan, one call of predict: {1e3 * times['single']:.2f} ms; {own_error()}")
    for name, solve, converged in peers.installed():
        error = peers.errors(solve(), converged())
        times[name] = seconds(solve, 15)
        print(f"{name}: {1e3 * times[name]:.1f} ms; {error}")
    return times


def actor_run(workers: int) -> tuple[float, list[tuple[int, float]]]:
    """Points a second once all actors are up, and an actor's memory [MB] by points done."""
    samples = []

    @contextlib.contextmanager
    def recording(jobs: list, *, shown: bool) -> Iterator[Callable[[int], None]]:
        def report(live: int) -> None:
            if live == workers and (not samples or time.perf_counter() > samples[-1][0] + 2):
                children = psutil.Process().children(recursive=True)
                actor = next(child for child in children if "ray::Worker" in child.name())
                points = sum(job.points for job in jobs)
                samples.append((time.perf_counter(), points, actor.memory_info().rss / 1e6))

        yield report

    store = Path(WORK.name) / f"actors-{workers}.zarr"
    with mock.patch.object(runner, "reporting", recording):
        rayscan.scan(store, paper_settings().model_dump(), depth=6, workers=workers)
    (start, before, _), (end, after, _) = samples[0], samples[-1]
    return (after - before) / (end - start), [sample[1:] for sample in samples]


def whole_reproduce() -> None:
    folder = Path(WORK.name) / "paper"
    shutil.rmtree(folder, ignore_errors=True)
    run(*RAYSCAN, "reproduce", folder, "--workers", 2)


def main() -> None:
    with on_cores(1):
        first_run()
        times = time_on_one_core()
    with on_cores(2):
        times["reproduce"] = seconds(whole_reproduce, 1)
        (one, memory), (two, _) = actor_run(1), actor_run(2)
    help_time = seconds(lambda: run(*RAYSCAN, "--help"), 7)
    xarray_time = seconds(lambda: run(sys.executable, "-c", "import xarray"), 7)

    print()
    if primat := times.get("primat"):
        print(f"A full point against 27 primat solves: {27 * primat / times['full']:.0f}× faster")
        print(f"reproduce: {times['reproduce']:.1f} s, or {times['reproduce'] / primat:.0f} solves")
    if solves := [times[name] for name in ("primat", "LINX") if name in times]:
        print(
            f"One prediction against the faster peer: {min(solves) / times['single']:.0f}× faster"
        )
    print(f"Two actors against one: {two:.0f} and {one:.0f} points/s, {two / one:.2f}×")
    print(f"--help against importing xarray: {help_time:.2f} s and {xarray_time:.2f} s")
    marks = (memory[1], memory[len(memory) // 2], memory[-1])
    print(
        "One actor:", ", ".join(f"{size:.0f} MB after {points:,} points" for points, size in marks)
    )


if __name__ == "__main__":
    main()

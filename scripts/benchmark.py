"""rayscan's speed, as ratios in one run. All that is compared is timed in turns, and warm.

    pip install -e ".[dev,peers]" && python scripts/benchmark.py

It takes ten minutes, on an idle Linux machine with two cores or more. Arguments such as `points` or
`commands` choose parts. The unit is a solve of primat's C backend in its Monte Carlo mode: a 27th
of `run_mc(27)`. Commands are compared with those of rayscan 0.1.0, from this repository's history.
"""

import contextlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
WORK = tempfile.TemporaryDirectory(prefix="rayscan-benchmark-")
os.environ["RAYSCAN_CACHE_DIR"] = WORK.name  # empty, so that the first run compiles

import numpy as np  # noqa: E402

import peers  # noqa: E402
import rayscan  # noqa: E402
from rayscan.predictions.physics import Physics  # noqa: E402

RELEASE = "207c000"
MODEL, NODES = rayscan.dark_photon("dirac", 3), [0.0218, 0.0222, 0.0226]
MASSES, RADIATION = np.geomspace(0.1, 100, 40), np.linspace(0.1, 8, 25)
COUPLINGS = {"m": np.geomspace(2, 100, 15), "g": np.geomspace(1e-11, 1e-7, 15)}


@contextlib.contextmanager
def on_cores(count: int) -> Iterator[None]:
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def in_turns(rounds: int, **works: Callable[[], object]) -> dict[str, float]:
    """The median seconds of each work."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for name, work in [*works.items()] * rounds:
        start = time.perf_counter()
        work()
        times[name].append(time.perf_counter() - start)
    return {name: statistics.median(each) for name, each in times.items()}


def command(*arguments: object, **variables: str) -> None:
    words = [sys.executable, "-m", "rayscan", *map(str, arguments)]
    subprocess.run(
        words, check=True, capture_output=True, cwd=WORK.name, env=os.environ | variables
    )


def mediator(kind: str) -> Callable[[], object]:
    model = rayscan.DarkSector(mediator=rayscan.Mediator(kind, "m", g="g"))
    return partial(rayscan.predict, model, omega_b_h2=NODES, **COUPLINGS)


def compilation() -> None:
    first = in_turns(
        1,
        thermal=partial(rayscan.predict, MODEL, 5.0),
        mediator=mediator("b-l"),
        full=partial(rayscan.predict, MODEL, 5.0, network="full"),
    )
    print("First use, with compilation:", ", ".join(f"{x} {t:.0f} s" for x, t in first.items()))


def points() -> None:
    """Each with its background, three Ω_b h² and the covariance, which take primat 27 solves."""
    kinds = {kind: mediator(kind) for kind in ("dark-photon", "b-l", "majoron")}
    times = in_turns(
        7,
        primat=peers.primat_mc,
        longer=partial(peers.primat_mc, 54),
        thermal=partial(rayscan.predict, MODEL, MASSES, RADIATION, NODES),
        **kinds,
    )
    further = (times["longer"] - times["primat"]) / 27
    print(
        f"A solve: {times['primat'] / 27e-3:.1f} ms; each beyond the 27th: {1e3 * further:.1f} ms"
    )
    for name, count in {"thermal": 1000, **dict.fromkeys(kinds, 225)}.items():
        point = times[name] / count
        print(f"A full point, {name}: {1e3 * point:.2f} ms, {times['primat'] / point:,.0f}× faster")


def full_network() -> None:
    predict = partial(rayscan.predict, MODEL, MASSES, 0.5, network="full")
    primat = partial(peers.primat_mc, network="large", amax=8)
    times = in_turns(3, primat=primat, three=partial(predict, NODES), one=predict)
    three, one = (times[name] / len(MASSES) for name in ("three", "one"))
    print(
        f"Full network: a full point {1e3 * three:.1f} ms, {times['primat'] / three:.0f}× faster; "
        f"one Ω_b h² with its covariance {1e3 * one:.1f} ms, {times['primat'] / 27 / one:.0f}× "
        f"faster than one solve, of {times['primat'] / 27e-3:.0f} ms"
    )


def single_calls() -> None:
    log_like, masses = rayscan.log_likelihood(MODEL), np.geomspace(1, 50, 300)
    times = in_turns(
        9,
        batch=lambda: log_like(m_chi=masses, delta_n_nu=0.5),
        log_likelihood=lambda: [log_like(m_chi=m, delta_n_nu=0.5) for m in masses.tolist()],
        predict=lambda: [rayscan.predict(MODEL, m, 0.5) for m in masses.tolist()],
    )
    for name in ("log_likelihood", "predict"):
        call, ratio = 1e3 * times[name] / len(masses), times[name] / times["batch"]
        print(f"One call of {name}: {call:.2f} ms, {ratio:.2f} points of a batch")


def accuracy() -> None:
    """Of each code, against itself when converged further."""
    from rayscan.predictions.solver import Solver

    point = {"m_chi": np.array([5.0]), "delta_n_nu": np.array([0.5])}, np.array(NODES)
    both = (Solver(MODEL, Physics(), halvings).predict(*point).values for halvings in (0, 3))
    print("rayscan:", peers.errors(*([x[name][0, 1] for name in ("y_p", "d_h")] for x in both)))
    for name, solve, converged in peers.installed():
        error, alone = peers.errors(solve(), converged()), in_turns(5, alone=solve)["alone"]
        print(f"{name}: {error}; one solve on its own {1e3 * alone:.0f} ms")


def commands() -> None:
    def reproduce() -> None:
        shutil.rmtree(Path(WORK.name) / "paper", ignore_errors=True)
        command("reproduce", "paper", "--workers", 2)

    peers.primat_mc()
    times = in_turns(3, before=peers.primat_mc, reproduce=reproduce, after=peers.primat_mc)
    solves = 54 * times["reproduce"] / (times["before"] + times["after"])
    print(f"reproduce: {times['reproduce']:.1f} s, or {solves:.0f} solves")

    old = Path(WORK.name) / "released"
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[1])
    old.mkdir()
    subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
    path = os.pathsep.join(map(str, [old, old / "engine", old / "stores"]))
    released: Any = partial(command, PYTHONPATH=path)
    took = in_turns(1, old=partial(released, "reproduce", "old", "--workers", 2))["old"]
    print(f"reproduce in rayscan 0.1.0, with its compilation: {took:.0f} s")
    point = "predict", "--spin", "dirac", "--m-chi", 8
    pairs = {
        "predict": (point, point),
        "limits": [("limits", f"{x}/scan.zarr") for x in ("paper", "old")],
    }
    for name, (ours, theirs) in pairs.items():
        new, then = in_turns(5, a=partial(command, *ours), b=partial(released, *theirs)).values()
        print(f"rayscan {name}: {new:.2f} s, {new / then:.2f} of 0.1.0's {then:.2f} s")


def kernel() -> None:
    import arithmetic  # it loads the compiler, which the first use is to include

    arithmetic.report()


def main(wanted: list[str]) -> None:
    warnings.simplefilter("ignore", rayscan.RayscanWarning)
    for part in (compilation, points, full_network, single_calls, kernel, accuracy, commands):
        if part.__name__ in wanted or not wanted:
            with on_cores(2 if part is commands else 1):
                part()


if __name__ == "__main__":
    main(sys.argv[1:])

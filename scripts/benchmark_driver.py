"""The driver alone (refinement, likelihood, store), and the analysis, beyond 10⁵ and 10⁶ points.

    python scripts/benchmark_driver.py

A formula takes the place of the physics. All points belong to one model, the hardest case. Each
measurement runs in a process of its own, so that its peak memory is its own.
"""

import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

import rayscan
from rayscan.scans.evaluator import Batch, Evaluator, Result

DEPTHS = (8, 11)
TARGETS = ["planck+bbn", "simons+bbn", "cmb-s4+bbn", "simons", "planck"]


def formula(evaluator: Evaluator, batch: Batch) -> Result:
    """Smooth functions with about the shape of the real predictions."""
    mass, radiation = batch.m_chi[:, None], batch.delta_n_nu[:, None]
    heating, baryons = np.exp(-mass / 4), evaluator.omega_b_h2 / 0.0224
    y_p = (0.247 + 0.012 * radiation + 0.05 / (1 + (mass / 0.3) ** 2)) * baryons**0.04
    d_h = 2.45e-5 * (1 + 0.13 * radiation - 0.3 * heating) * baryons**-1.65
    n_eff = (3.045 - 1.7 * heating) * (1 + radiation / 3)
    others = {"he3_h": 0.4 * d_h, "li7_h": 1e-14 / d_h, "cov_y_p_d_h": -6e-7 * y_p * d_h}
    errors = {"sigma_y_p": 5e-4 * y_p, "sigma_d_h": 0.011 * d_h}
    return {"n_eff": n_eff[:, 0], "y_p": y_p, "d_h": d_h, **others, **errors}, {}


def scan(store: str, depth: str) -> dict[str, float]:
    model, launch = rayscan.dark_photon("dirac"), rayscan.scan
    with mock.patch.multiple(Evaluator, __call__=formula, prepare=lambda self: None):
        start = time.perf_counter()
        result = launch(store, model, data=TARGETS, depth=int(depth), workers=0, progress=False)
    return {"seconds": time.perf_counter() - start, "points": result.sizes["point"]}


def analyse(store: str) -> dict[str, float]:
    open_scan = rayscan.open_scan
    start = time.perf_counter()
    result = open_scan(store)
    opened = time.perf_counter()
    loaded = sum(isinstance(variable.data, np.ndarray) for variable in result.data_vars.values())
    result.rayscan.limits()
    return {"open": opened - start, "loaded": loaded, "seconds": time.perf_counter() - opened}


def measure(*arguments: object) -> dict[str, float]:
    command = [sys.executable, __file__, *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        runs = []
        for depth in DEPTHS:
            store = Path(folder) / f"{depth}.zarr"
            runs.append(run := measure("scan", store, depth))
            files = sum(path.is_file() for path in store.rglob("*"))
            print(
                f"{run['points']:>9,} points: {run['points'] / run['seconds']:,.0f} a second, "
                f"{run['MB']:.0f} MB, {files} files"
            )
        analysis = measure("analyse", store)
    small, large = runs
    decades = math.log10(large["points"] / small["points"])
    for name, label in (("seconds", "time"), ("MB", "memory")):
        print(
            f"Tenfold points take {(large[name] / small[name]) ** (1 / decades):.1f}-fold {label}"
        )
    print(
        f"Opening the larger store: {analysis['open']:.1f} s, {analysis['loaded']} data variables "
        f"loaded. Its {len(TARGETS)} limits: {analysis['seconds']:.1f} s, {analysis['MB']:.0f} MB"
    )


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        result = {"scan": scan, "analyse": analyse}[sys.argv[1]](*sys.argv[2:])
        print(json.dumps(result | {"MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3}))

"""The largest deviations from independent values, and from rayscan's own finer grids.

    python3 scripts/run.py rayscan reproduce results
    python3 scripts/run.py python scripts/validate.py results/scan.zarr

The tests assert tolerances on the same comparisons. This prints the figures for the manual.
"""

import itertools
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import rayscan
from rayscan.predictions.physics import Physics
from rayscan.predictions.solver import Solver
from rayscan.predictions.variables import PREDICTIONS
from rayscan.scans.axes import Axes

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import model_of, reference


def report(title: str, pairs: list[tuple]) -> None:
    """The largest deviation of each prediction: absolute for N_eff, else relative."""
    worst = {
        name: max(
            np.max(abs(a[name] - b[name]) / (1 if name == "n_eff" else abs(b[name])))
            for a, b in pairs
        )
        for name in PREDICTIONS
    }
    print(f"{title}:", ", ".join(f"{name} {float(value):.1e}" for name, value in worst.items()))


def predictions() -> None:
    rows = reference("predictions").itertuples()
    pairs = [(rayscan.predict(*model_of(r), r.delta_n_nu, r.omega_b_h2), r._asdict()) for r in rows]
    report("Against the independent predictions", pairs)

    masses, radiation = np.array([*itertools.product(np.geomspace(0.01, 1e4, 37), [0, 2, 20])]).T
    points = masses, radiation, np.array([0.005, 0.0224, 0.05])
    kinds = itertools.product(["complex-scalar", "dirac"], [0.5, 3], ["plasma", "neutrinos"])
    models = [
        rayscan.DarkSector([rayscan.Species(spin, 1, bath), rayscan.Species("vector", ratio, bath)])
        for spin, ratio, bath in kinds
    ]
    pairs = [tuple(Solver(m, Physics(), n).predict(*points)[0] for n in (0, 2)) for m in models]
    report("Against four times the steps", pairs)


def limits(store: str) -> None:
    scan, known = rayscan.open_scan(store), reference("limits")
    ours = scan.rayscan.limits(known.data.unique().tolist()).to_dataframe().reset_index()
    both = ours.merge(known, on=["spin", "mass_ratio", "data"], suffixes=("", "_known"))
    offsets = pd.DataFrame(
        {name: 100 * (both.m_chi_min / both[name] - 1) for name in ("m_chi_min_known", "paper")}
    ).assign(error=100 * both.m_chi_error / both.m_chi_min)
    print("Limits, in %:\n", offsets.groupby(both.data).agg(["min", "max"]).round(2))

    points = scan.rayscan.status().points
    share = 100 * points / np.prod(Axes().lattice.uniform_shape(4))
    print(f"{points.sum():,} points, {share.mean():.1f}% of the uniform grid; by model:")
    print(np.sort(share.values).round(1))
    with tempfile.TemporaryDirectory() as folder:
        deeper = rayscan.resume(shutil.copytree(store, Path(folder) / "deeper.zarr"), depth=5)
        moved = deeper.rayscan.limits().m_chi_min / scan.rayscan.limits().m_chi_min - 1
    print(f"One more level moves a limit by at most {100 * abs(moved).max():.4f}%")


if __name__ == "__main__":
    predictions()
    limits(sys.argv[1])

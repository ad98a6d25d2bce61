"""One model's part in a scan: from lattice keys to physics, and back to residuals."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import xarray as xr

from rayscan.common.arrays import Floats, Ints
from rayscan.likelihood.joint import NEEDS
from rayscan.likelihood.profile import profile
from rayscan.scans.axes import levels
from rayscan.scans.evaluator import Batch, Result
from rayscan.scans.record import FAILED, OK, rows_by_model
from rayscan.scans.settings import ModelTable, Settings
from rayscan_engine.refinement import Refinement, Target

_ROWS_AT_ONCE = 32768  # bounds the memory of a replay


class ModelJob:
    """Refines one model for its targets, and hands each result to `store`."""

    def __init__(
        self, settings: Settings, table: ModelTable, store: Callable[[dict[str, np.ndarray]], None]
    ) -> None:
        self.model = table.sector
        self.points = 0
        self.expected_points = settings.expected_points(table)
        self.finished = False
        self._store = store
        self._axes = axes = settings.axes
        self._lattice, self._nodes = axes.lattice, axes.baryon_nodes
        self._likelihoods = [settings.likelihood(data) for data in settings.targets_of(table)]

        # The line ΔNν = 0 has levels of its own, for the limit without dark radiation.
        lattices = dict.fromkeys([axes.lattice, axes.lattice_without_radiation or axes.lattice])
        ends = np.cumsum([likelihood.size for likelihood in self._likelihoods]).tolist()
        targets = [
            Target(lattice, levels(lattice), slice(start, end))
            for start, end in zip([0, *ends], ends, strict=False)
            for lattice in lattices
        ]
        self._refinement = Refinement(targets, settings.depth)

    def ask(self) -> Ints:
        """The keys of the next generation."""
        keys = self._refinement.ask()
        self.finished = not len(keys)
        return keys

    def batch(self, keys: Ints) -> Batch:
        """The parameters of these points."""
        x, y = self._lattice.position(keys).T
        return Batch(self.model, self._axes.mass(x), self._axes.radiation(y))

    def tell(self, keys: Ints, result: Result) -> None:
        """Store new points, and let the refinement know them."""
        predictions, failures = result
        status = np.full(len(keys), OK, dtype=np.int8)
        reason = np.full(len(keys), "", dtype=np.dtypes.StringDType())
        for point, why in failures.items():
            status[point], reason[point] = FAILED, why
        _, m_chi, delta_n_nu = self.batch(keys)
        name = np.full(len(keys), self.model.name, dtype=reason.dtype)
        place: dict[str, np.ndarray] = {
            "model": name,
            "m_chi": m_chi,
            "delta_n_nu": delta_n_nu,
            "lattice_key": keys,
        }
        self._store({**place, **predictions, "status": status, "reason": reason})
        self.recall(keys, predictions)

    def recall(self, keys: Ints, predictions: Mapping[str, Floats]) -> None:
        """Let the refinement know points that are stored."""
        fits = [profile(likelihood, predictions, self._nodes) for likelihood in self._likelihoods]
        self._refinement.tell(keys, np.hstack([fit.residuals for fit in fits]))
        self.points += len(keys)


def replay(scan: xr.Dataset, jobs: Sequence[ModelJob]) -> None:
    """Tell the jobs their stored points. Refinement then retraces its steps without computing."""
    by_name = {job.model.name: job for job in jobs}
    needed = scan[list(NEEDS)].drop_vars(["m_chi", "delta_n_nu", "reason"])
    for start in range(0, scan.sizes["point"], _ROWS_AT_ONCE):
        part = needed.isel(point=slice(start, start + _ROWS_AT_ONCE)).compute()
        for name, rows in rows_by_model(part).items():
            predictions = {column: part[column].values[rows] for column in NEEDS}
            by_name[name].recall(part["lattice_key"].values[rows], predictions)

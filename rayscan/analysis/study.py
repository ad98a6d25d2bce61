"""A scan together with the data sets that it is to be compared with."""

import functools
from collections.abc import Iterable

import numpy as np
import xarray as xr

from rayscan.analysis.fits import Fit, ModelPoints, NotCovered
from rayscan.analysis.limits import Limit, find_limit
from rayscan.common.errors import InputError
from rayscan.common.names import fold, resolve
from rayscan.likelihood.joint import NEEDS
from rayscan.scans.files import Config, read_settings, source_name
from rayscan.scans.record import Record, resume_command, rows_by_model, store_errors
from rayscan_engine.lattice import MAX_DEPTH, Lattice

Data = str | Iterable[str] | None
"""One combination of data sets, several, or None for the targets of the scan."""


class Study:
    """Reads a scan's columns once, and fits its models. `config` may define more data sets."""

    def __init__(self, scan: xr.Dataset, config: Config | None = None) -> None:
        self.scan, self.record = scan, Record.read(scan.attrs)
        self.settings = self.record.settings
        self.store = scan.encoding.get("source", "STORE")
        self._config = config
        self._extra = None if config is None else read_settings(config)
        if self._extra is not None:
            new = set(map(fold, self._extra.data))
            kept = {
                name: data for name, data in self.settings.data.items() if fold(name) not in new
            }
            self.settings = self.settings.changed(data=kept | self._extra.data)

    @functools.cached_property
    def models(self) -> dict[str, ModelPoints]:
        """The models that are selected, in the order of the settings."""
        needs = [*NEEDS, "lattice_key", "model", "omega_b_h2"]
        if any(name not in self.scan.variables for name in needs) or "point" not in self.scan.dims:
            raise InputError(f"The analysis needs {', '.join(needs)}. Select only by model.")
        scan = self.scan[needs].drop_vars(["m_chi", "delta_n_nu", "reason"], errors="ignore")
        with store_errors():
            scan = scan.compute()
        count = scan.sizes["point"]
        columns = {name: scan[name].transpose("point", ...).values for name in needs[:-2]}
        columns["omega_b_h2"] = np.atleast_1d(scan["omega_b_h2"].values)
        for name in set(NEEDS) - {"n_eff"}:
            columns[name] = columns[name].reshape(count, len(columns["omega_b_h2"]))

        rows, stored = rows_by_model(scan), self.record.points
        if count == sum(stored.values()):  # nothing is selected, so models without points count
            rows = dict.fromkeys(stored, np.empty(0, dtype=int)) | rows
        if not rows:
            raise InputError(f"No point is selected. The models are: {', '.join(stored)}.")
        axes, finished = self.settings.axes, self.record.finished
        return {
            name: ModelPoints(
                name, rows[name], columns, axes, name in finished, len(rows[name]) == n
            )
            for name, n in stored.items()
            if name in rows
        }

    def one_model(self, name: str | None = None) -> ModelPoints:
        """The model of this name; without a name, the only one."""
        if name is None and len(self.models) > 1:
            raise InputError(
                "The scan has several models. Give --model (model= in Python) one of: "
                f"{', '.join(self.models)}."
            )
        return self.models[resolve(name or next(iter(self.models)), self.models, "model")]

    def combinations(self, data: Data) -> list[str]:
        """The combinations that `data` asks for, spelled as they were defined."""
        wanted = [data] if isinstance(data, str) else list(data or self._default_data())
        return list(dict.fromkeys(map(self.settings.spelled, wanted)))

    def fit(self, points: ModelPoints, data: str, lattice: Lattice | None = None) -> Fit:
        """A model's fit over the box, or over another lattice that shares its points."""
        return Fit(points, self.settings.likelihood(data), lattice or self.settings.axes.lattice)

    def limit(self, points: ModelPoints, data: str, lattice: Lattice | None = None) -> Limit:
        """A model's limit, with every caveat."""
        try:
            limit = find_limit(self.fit(points, data, lattice), self.refine_command(points, data))
        except NotCovered:
            limit = Limit()
        if not points.finished:
            limit.caveats.pop("coarse", None)
            limit.caveats["unfinished"] = (
                f"The scan is not finished. If it has stopped, run: {resume_command(self.store)}"
            )
        return limit

    def targets(self, points: ModelPoints) -> list[str]:
        """The combinations for which the scan refines this model."""
        stored = self.record.settings
        return stored.targets_of(stored.model[list(self.record.points).index(points.name)])

    def is_target(self, points: ModelPoints, data: str) -> bool:
        """Whether the scan refined this model for these very data."""
        stored, names = self.record.settings, data.split("+")
        if any(self.settings.measurements[name] != stored.measurements.get(name) for name in names):
            return False
        return set(names) in [set(target.split("+")) for target in self.targets(points)]

    def refine_command(self, points: ModelPoints, data: str) -> str:
        """The command that resolves a model's contours for `data` better."""
        if self.is_target(points, data):
            deeper = ["--depth", str(min(self.settings.depth + 1, MAX_DEPTH))]
            return resume_command(self.store, *deeper * points.finished)
        config = [] if self._config is None else ["--config", source_name(self._config) or "FILE"]
        return resume_command(self.store, "--data", data, *config)

    def _default_data(self) -> Iterable[str]:
        if self._extra is not None and "targets" in self._extra.model_fields_set:
            return self._extra.targets
        targets = self.settings.targets_of()
        used = {name for target in targets for name in target.split("+")}
        if self._extra is not None and (unused := [x for x in self._extra.data if x not in used]):
            raise InputError(
                f"No target uses the data set {unused[0]!r}. Say what to combine it with, as in "
                f"--data 'planck+{unused[0]}', or list targets beside its definition."
            )
        return targets

"""`ds.rayscan`: the analysis of a scan, or of the models selected from it."""

from collections.abc import Callable, Sequence
from typing import overload

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rayscan.analysis import summaries, table_one, views
from rayscan.analysis.fits import Fit
from rayscan.analysis.limits import BEST_FIT_VARIABLES, find_best_fit
from rayscan.analysis.study import Data, Study
from rayscan.common.arrays import Floats
from rayscan.common.ranges import Range
from rayscan.models.parameters import UNIVERSAL
from rayscan.models.sectors import DarkSector
from rayscan.predictions.variables import described
from rayscan.reports.formats import render
from rayscan.reports.limits import table_report
from rayscan.scans.axes import levels as usual_levels
from rayscan.scans.files import Config


class ScanAccessor:
    """Everything here is derived from the stored predictions, for any data.

    `data` is a combination of data sets, such as "planck+bbn". A list of them gives the result a
    dimension `data`, and so does None, which stands for the targets of the scan. `config` is a
    scan file, or its mapping, that defines data sets of your own.
    """

    def __init__(self, scan: xr.Dataset) -> None:
        self._scan = scan
        self._kept: Study | None = None

    @property
    def models(self) -> dict[str, DarkSector]:
        """All the models of the scan, by name."""
        return self._study().settings.models

    def delta_chi2(self, data: Data = None, *, config: Config | None = None) -> xr.DataArray:
        """Δχ² at each point, above its model's minimum and profiled over Ω_b h²."""
        values = self._per_point(data, config, lambda fit: fit.delta_chi2)
        return values.rename("delta_chi2").assign_attrs(views.DELTA_CHI2)

    def profiled_omega_b_h2(
        self, data: Data = None, *, config: Config | None = None
    ) -> xr.DataArray:
        """The Ω_b h² that fits each point best."""
        values = self._per_point(data, config, lambda fit: fit.profile.omega_b_h2)
        return values.rename("profiled_omega_b_h2").assign_attrs(views.PROFILED_BARYONS)

    def best_fit(self, data: Data = None, *, config: Config | None = None) -> xr.Dataset:
        """Each model's least χ² and its parameters. An unconstrained mass is NaN."""
        study = self._study(config)
        result = summaries.by_model_and_data(
            study,
            study.combinations(data),
            BEST_FIT_VARIABLES,
            lambda points, combination: find_best_fit(study.fit(points, combination)),
        )
        return result.isel(_lone(data))

    def limits(
        self, data: Data = None, *, delta_n_nu: float | None = None, config: Config | None = None
    ) -> xr.Dataset:
        """Each model's 95% lower limit `m_chi_min` [MeV], with its numerical error.

        `delta_n_nu=0` holds dark radiation at zero, which leaves one degree of freedom. Where
        `status` is not "ok", `note` and a RayscanWarning say what qualifies the limit.
        """
        study = self._study(config)
        result = summaries.limits(study, study.combinations(data), delta_n_nu)
        return summaries.warn_of_caveats(result).isel(_lone(data))

    @overload
    def table(self, data: Data = None, *, config: Config | None = None) -> xr.Dataset: ...

    @overload
    def table(self, data: Data = None, *, config: Config | None = None, format: str) -> str: ...

    def table(
        self, data: Data = None, *, config: Config | None = None, format: str | None = None
    ) -> xr.Dataset | str:
        """The limits by mass ratio and spin, as in the paper's Table I, and its values as `paper`.

        Other models stay in a list. With a `format` (text, json, csv, markdown or latex), the
        table comes as text.
        """
        study = self._study(config)
        limits = summaries.warn_of_caveats(summaries.limits(study, study.combinations(data)))
        limits = table_one.with_published(limits, study.settings)
        if format is None:
            return table_one.arranged(limits).isel(_lone(data))
        return render(table_report(limits, study.settings.axes), format)

    def status(self) -> xr.Dataset:
        """Each model's points, failures and depth so far, beside its present limits."""
        return summaries.status(self._study())

    def contours(
        self,
        data: Data = None,
        *,
        levels: Sequence[float] | None = None,
        config: Config | None = None,
    ) -> xr.Dataset:
        """The contours of Δχ², by default for 68% and 95%, as `m_chi` and `delta_n_nu` by `vertex`.

        The vertices of one `line` are in order, and share their `model`, `data` and `level`.
        """
        study = self._study(config)
        wanted = usual_levels(study.settings.axes.lattice) if levels is None else levels
        wanted = Range("A level", 0, np.inf).check(wanted).ravel().tolist()
        lines = [
            ({"model": name, "data": combination, "level": level}, vertices)
            for name, points in study.models.items()
            for combination in study.combinations(data)
            for level, vertices in views.contour_lines(study.fit(points, combination), wanted)
        ]
        line = np.repeat(np.arange(len(lines)), [len(vertices) for _, vertices in lines])
        vertices = np.vstack([np.empty((0, 2)), *(vertices for _, vertices in lines)])
        coords: dict[str, tuple] = {
            key: ("vertex", np.array([labels[key] for labels, _ in lines])[line])
            for key in ("model", "data", "level")
        }
        variables = {
            name: ("vertex", values, UNIVERSAL[name].attributes)
            for name, values in zip(("m_chi", "delta_n_nu"), vertices.T, strict=True)
        }
        return xr.Dataset(variables, coords | {"line": ("vertex", line, described("line number"))})

    def grid(
        self,
        data: Data = None,
        *,
        m_chi: ArrayLike | None = None,
        delta_n_nu: ArrayLike | None = None,
        config: Config | None = None,
    ) -> xr.Dataset:
        """The predictions and `delta_chi2`, interpolated to a regular (m_chi, delta_n_nu) grid.

        Give values inside the box to choose the grid. Several models add a dimension `model`.
        """
        study = self._study(config)
        axes = views.grid_axes(study.settings.axes, m_chi, delta_n_nu)
        grids = [
            views.model_grid(study, points, study.combinations(data), *axes)
            for points in study.models.values()
        ]
        return (xr.concat(grids, "model") if len(grids) > 1 else grids[0]).isel(_lone(data))

    def _study(self, config: Config | None = None) -> Study:
        if config is not None:
            return Study(self._scan, config)
        self._kept = self._kept or Study(self._scan)
        return self._kept

    def _per_point(
        self, data: Data, config: Config | None, pick: Callable[[Fit], Floats]
    ) -> xr.DataArray:
        study = self._study(config)
        combinations, models = study.combinations(data), study.models.values()
        values = np.empty((len(combinations), self._scan.sizes["point"]))
        for row, combination in zip(values, combinations, strict=True):
            for points in (points for points in models if len(points.rows)):
                row[points.rows] = pick(study.fit(points, combination))
        result = xr.DataArray(values, self._scan["n_eff"].coords, dims=("data", "point"))
        return result.assign_coords(data=combinations).isel(_lone(data))


def _lone(data: Data) -> dict[str, int]:
    """The selection that drops the dimension `data` when one combination was named."""
    return {"data": 0} if isinstance(data, str) else {}

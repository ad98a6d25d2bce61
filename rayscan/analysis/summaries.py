"""Results over all the models of a scan, as labelled datasets."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from rayscan.analysis.fits import ModelPoints, NotCovered
from rayscan.analysis.limits import VARIABLES
from rayscan.analysis.study import Study
from rayscan.common.errors import InputError, RayscanWarning
from rayscan.models.sectors import dark_photon_parameters
from rayscan.predictions.variables import described
from rayscan.reports.limits import grouped_notes
from rayscan.scans.record import OK, store_errors


def by_model_and_data(
    study: Study,
    data: Sequence[str],
    variables: Mapping[str, Mapping[str, str]],
    compute: Callable[[ModelPoints, str], Mapping[str, Any]],
) -> xr.Dataset:
    """The `variables` that `compute` gives for each model and each combination of data."""
    cells = [[compute(points, name) for name in data] for points in study.models.values()]
    sectors = study.settings.models
    parameters = [dark_photon_parameters(sectors[name]) for name in study.models]
    spins, mass_ratios = zip(*(pair or ("", math.nan) for pair in parameters), strict=True)
    return xr.Dataset(
        {
            name: (("model", "data"), [[cell[name] for cell in row] for row in cells], attributes)
            for name, attributes in variables.items()
        },
        {
            "model": list(study.models),
            "data": list(data),
            "spin": ("model", list(spins), described("spin, in a dark-photon model")),
            "mass_ratio": ("model", list(mass_ratios), described("m_A′ / m_chi")),
        },
    )


def limits(study: Study, data: Sequence[str], delta_n_nu: float | None = None) -> xr.Dataset:
    """The limits, with ΔNν free or held at 0."""
    lattice = None
    if delta_n_nu is not None:
        lattice = study.settings.axes.lattice_without_radiation
        if delta_n_nu != 0 or lattice is None:
            raise InputError(
                "delta_n_nu can be held only at 0, in a scan of m_chi whose box includes 0. For "
                "another value, fix delta_n_nu under [axes] in a new scan."
            )

    def compute(points: ModelPoints, combination: str) -> dict[str, Any]:
        limit = study.limit(points, combination, lattice)
        return {name: getattr(limit, name) for name in VARIABLES}

    return by_model_and_data(study, data, VARIABLES, compute)


def warn_of_caveats(limits: xr.Dataset) -> xr.Dataset:
    """Warn once for each different caveat of these limits, and return them."""
    for note in grouped_notes(limits, with_caveats=True):
        warnings.warn(note, RayscanWarning, stacklevel=3)
    return limits


def status(study: Study) -> xr.Dataset:
    """How far each model has come, and its present limits."""
    with store_errors():
        failed = study.scan["status"].values != OK

    def depth(points: ModelPoints) -> int:
        try:
            return points.mesh(points.axes.lattice).depth
        except NotCovered:
            return 0

    models = study.models.values()
    counts = {
        "points": ([len(points.rows) for points in models], "points done"),
        "failed": ([failed[points.rows].sum() for points in models], "points that failed"),
        "depth": ([depth(points) for points in models], "finest level reached"),
        "finished": ([points.finished for points in models], "whether refinement is over"),
    }
    result = limits(study, study.combinations(None)).assign(
        {
            name: ("model", np.array(values), described(why))
            for name, (values, why) in counts.items()
        }
    )
    return result.assign_attrs(target_depth=study.settings.depth)

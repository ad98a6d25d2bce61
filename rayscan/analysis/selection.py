"""The points of each model, from a scan or from what a user has selected of one."""

import warnings

import numpy as np
import xarray as xr

from rayscan.analysis.fits import ModelPoints
from rayscan.common.errors import InputError, RayscanWarning
from rayscan.predictions.variables import FAILED, OK
from rayscan.scans.profiling import Nodes
from rayscan.scans.record import Record, rows_by_model, store_errors, stored_predictions

_ESSENTIAL = ("n_eff", "y_p", "d_h", "sigma_y_p", "sigma_d_h", "cov_y_p_d_h", "lattice_key")


def selected_models(scan: xr.Dataset, record: Record) -> dict[str, ModelPoints]:
    """Read the columns, and share them out to the models, in the order of the settings."""
    box = record.settings.box
    needs = [*_ESSENTIAL, "model", *box.nodes.values]
    if any(name not in scan.variables for name in needs) or "point" not in scan.dims:
        raise InputError(f"The analysis needs {', '.join(needs)}. Select only by model.")
    wanted = dict.fromkeys([*needs, *stored_predictions(record.settings), "status"])
    with store_errors():
        scan = scan.reset_index(list(scan.xindexes)).reset_coords()
        scan = scan[[name for name in wanted if name in scan.variables]].compute()
    nodes = Nodes(box.axes, {name: np.atleast_1d(scan[name].values) for name in box.nodes.values})
    columns = {
        str(name): x.transpose("point", *box.nodes.values, missing_dims="ignore").values
        for name, x in scan.variables.items()
        if "point" in x.dims and name != "model"
    }
    # Dataset.where turns integers into floats, and users may have left the status out.
    is_solved = np.isfinite(columns["n_eff"]).all(axis=tuple(range(1, columns["n_eff"].ndim)))
    columns.setdefault("status", np.where(is_solved, OK, FAILED))
    for name in columns.keys() & {"status", "flags"}:
        columns[name] = np.nan_to_num(columns[name]).astype(np.int8)

    rows, stored = rows_by_model(scan), record.points
    if foreign := [name for name in rows if name not in stored]:
        warnings.warn(
            f"{', '.join(foreign)}: left out, because the dataset has the settings of another "
            "scan, as after xr.concat. Analyse each scan on its own, and join the results.",
            RayscanWarning,
            stacklevel=2,
        )
    if sum(len(rows.get(name, ())) for name in stored) == sum(stored.values()):
        # Nothing is selected, so models without points count.
        rows = dict.fromkeys(stored, np.empty(0, dtype=int)) | rows
    if not rows.keys() & stored.keys():
        raise InputError(f"No point is selected. The models are: {', '.join(stored)}.")
    return {
        name: ModelPoints(
            name,
            rows[name],
            {key: values[rows[name]] for key, values in columns.items()},
            box,
            nodes,
            name in record.finished,
            count,
        )
        for name, count in stored.items()
        if name in rows
    }

"""Predictions, error budgets and thermal histories as tables."""

import numpy as np
import xarray as xr

from rayscan.likelihood.measurements import measured_abundances
from rayscan.predictions.variables import PREDICTIONS
from rayscan.reports.formats import Report

# primat's custom_background finds its three columns by these names, and ignores the others.
_HISTORY_COLUMNS = {"time": "t", "t_gamma": "T", "t_nu": "T_nu", "hubble": "H", "scale_factor": "a"}


def prediction_report(point: xr.Dataset) -> Report:
    """One point: a single record, shown as a list."""
    record = {**point.attrs, **{name: point[name].item() for name in (*point.coords, *PREDICTIONS)}}
    rows = [
        [name, f"{record[name]:.6g}", about["long_name"]] for name, about in PREDICTIONS.items()
    ]
    return Report([record], [["quantity", "value", "meaning"], *rows], [_about(point)], lone=True)


def budget_report(budget: xr.Dataset) -> Report:
    """Each reaction's shifts, also as fractions of the measured values (Appendix B)."""
    sources = [*budget["reaction"].values.tolist(), "all rates", "measurement"]
    columns = {}
    for name, (mean, sigma) in measured_abundances().items():
        shifts = budget[f"shift_{name}"].values
        columns[f"shift_{name}"] = np.array([*shifts, np.linalg.norm(shifts), sigma])
        columns[f"percent_{name}"] = 100 / mean * columns[f"shift_{name}"]
    records = [
        {"source": source, **{name: float(values[i]) for name, values in columns.items()}}
        for i, source in enumerate(sources)
    ]
    header = ["raised by 1σ", "shift of Y_P", "% of measured", "shift of D/H", "% of measured"]
    rows = [[str(row["source"]), *(f"{row[name]:+.3g}" for name in columns)] for row in records]
    return Report(records, [header, *rows], [_about(budget)])


def history_table(history: xr.Dataset) -> str:
    """t [s], Tγ and Tν [MeV], H [1/s] and a, separated by tabs, under one header line."""
    rows = np.column_stack([history[name] for name in _HISTORY_COLUMNS])
    lines = ["\t".join(f"{value:.11e}" for value in row) for row in rows]
    return "\n".join(["\t".join(_HISTORY_COLUMNS.values()), *lines, ""])


def _about(point: xr.Dataset) -> str:
    mass = f"mχ = {point['m_chi'].item():g} MeV, " if np.isfinite(point["m_chi"]) else ""
    return (
        f"{point.attrs['model']}: {mass}ΔNν = {point['delta_n_nu'].item():g}, "
        f"Ω_b h² = {point['omega_b_h2'].item():g}, {point.attrs['rates']} rates, "
        f"τ_n = {point.attrs['tau_n']:g} ± {point.attrs['sigma_tau_n']:g} s."
    )

"""Limits as tables. One with a caveat never appears as a plain number."""

import math
from collections import defaultdict
from typing import Any

import xarray as xr

from rayscan.models.species import SPINS
from rayscan.reports.formats import Records, Report
from rayscan.scans.axes import Axes

_FIRST = ("model", "spin", "mass_ratio", "data")


def limits_report(limits: xr.Dataset, axes: Axes) -> Report:
    """A row for each model and combination of data."""
    records = _records(limits)
    rows = [["model", "data", _heading(axes), "error", "at ΔNν", "χ² min"]]
    for row in records:
        numbers = {"m_chi_error": "#.2g", "delta_n_nu_at_limit": ".2f", "chi2_min": ".2f"}
        shown = [_number(row[name], style) for name, style in numbers.items()]
        rows.append([row["model"], row["data"], _limit(row, axes), *shown])
    return Report(records, rows, grouped_notes(limits, with_caveats=False))


def status_report(status: xr.Dataset, axes: Axes) -> Report:
    """The progress of each model, beside its limits."""
    records = _records(status)
    rows = [["model", "state", "points", "failed", "depth", "data", _heading(axes), "error"]]
    for row in records:
        state = "finished" if row["finished"] else "unfinished"
        depth = f"{row['depth']} of {status.attrs['target_depth']}"
        progress = [row["model"], state, str(row["points"]), str(row["failed"]), depth]
        error = _number(row["m_chi_error"], "#.2g")
        rows.append([*progress, row["data"], _limit(row, axes), error])
    return Report(records, rows)


def table_report(limits: xr.Dataset, axes: Axes) -> Report:
    """Table I: mass ratios down, spins across, and further data in parentheses."""
    records = _records(limits)
    remarks = grouped_notes(limits, with_caveats=False)
    first, *others = limits["data"].values.tolist()
    by_model = [records[i : i + 1 + len(others)] for i in range(0, len(records), 1 + len(others))]
    cells = {(model[0]["mass_ratio"], model[0]["spin"]): model for model in by_model}
    if len(cells) < len(by_model) or any(spin is None for _, spin in cells):
        rows = [[model[0]["model"], *(_limit(row, axes) for row in model)] for model in by_model]
        notes = [f"{_heading(axes)}, 95% CL.", *remarks]
        return Report(records, [["model", first, *others], *rows], notes)

    spins = list(dict.fromkeys(spin for _, spin in cells))
    compared = any(not math.isnan(row["paper"]) for row in records)
    rows = [
        ["mA′/mχ", *(x for spin in spins for x in (SPINS[spin].label, "paper")[: 1 + compared])]
    ]
    for ratio in sorted({ratio for ratio, _ in cells}):
        rows.append([f"{ratio:g}"])
        for spin in spins:
            model = cells.get((ratio, spin), [])
            ours = _bracketed([_limit(row, axes) for row in model])
            theirs = _bracketed([_number(row["paper"], ".1f") for row in model])
            rows[-1] += [ours, theirs][: 1 + compared]
    note = f"{_heading(axes)}, 95% CL, for {_bracketed([first, *others])}."
    note += " The paper is arXiv:2109.03246, Table I." * compared
    return Report(records, rows, [note, *remarks])


def grouped_notes(limits: xr.Dataset, *, with_caveats: bool) -> list[str]:
    """Each different note of the limits with caveats, or of those without, and whose it is."""
    cases = defaultdict(list)
    for row in _records(limits):
        if row["note"] and (row["status"] != "ok") == with_caveats:
            cases[row["data"], row["note"]].append(row["model"])
    return [
        f"{data}, {models[0] if len(models) == 1 else f'{len(models)} models'}: {note}"
        for (data, note), models in cases.items()
    ]


def _records(limits: xr.Dataset) -> Records:
    frame = limits.to_dataframe(dim_order=["model", "data"]).reset_index()
    records = frame[[*_FIRST, *frame.columns.drop(list(_FIRST))]].to_dict("records")
    return [record | {"spin": record["spin"] or None} for record in records]


def _heading(axes: Axes) -> str:
    return "Lowest mχ [MeV]" if axes.decades else "Allowed ΔNν"


def _limit(row: dict[str, Any], axes: Axes) -> str:
    if axes.decades:
        value = _number(row["m_chi_min"], "#.4g")
    else:
        value = " to ".join(_number(row[f"delta_n_nu_{end}"], ".3f") for end in ("min", "max"))
    return value if row["status"] == "ok" else f"{value} [{row['status']}]"


def _number(value: float, style: str) -> str:
    return "–" if math.isnan(value) else format(value, style)


def _bracketed(values: list[str]) -> str:
    return " ".join([*values[:1], *(f"({value})" for value in values[1:])])

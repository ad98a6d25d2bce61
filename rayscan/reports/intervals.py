"""Intervals as a table."""

import math
from typing import Any

import xarray as xr

from rayscan.reports.formats import Report
from rayscan.reports.results import grouped_notes, number, physics_note, qualified, records_of
from rayscan.scans.box import Box


def intervals_report(intervals: xr.Dataset, box: Box) -> Report:
    """A row for each model, combination of data and parameter, with the levels across."""
    records, levels = records_of(intervals), intervals["level"].values
    across = [f"Δχ² ≤ {level:g}" for level in levels]
    rows = [["model", "data", "parameter", "best fit", *across, "χ² min", "χ² standard"]]
    for start in range(0, len(records), len(levels)):
        group = records[start : start + len(levels)]
        row, axis = group[0], box.axes[group[0]["parameter"]]
        style = _style(row)
        ranges = [_interval(record, style) for record in group]
        ranges[-1] = qualified(ranges[-1], row["status"])
        if "poor-fit" in row["status"]:
            ranges[:-1] = "–" * (len(ranges) - 1)
        fit = [number(row[name], ".2f") for name in ("chi2_min", "chi2_standard")]
        about = [row["model"], row["data"], axis.parameter.heading, number(row["best"], style)]
        rows.append([*about, *ranges, *fit])
    notes = grouped_notes(intervals, with_caveats=False)
    if (intervals["low"].isnull() | intervals["high"].isnull()).any():
        notes.append("An interval without an end runs to the edge of the box there.")
    return Report(records, rows, [*notes, physics_note(intervals)])


def _style(record: dict[str, Any]) -> str:
    """Three digits, and more if the narrowest interval needs them."""
    width = (record["high"] - record["low"]) / max(abs(record["high"]), abs(record["low"]), 1e-300)
    return f"#.{max(3, 2 - math.floor(math.log10(width))) if width > 0 else 3}g"


def _interval(record: dict[str, Any], style: str) -> str:
    low, high = (number(record[end], style) for end in ("low", "high"))
    if math.isnan(record["low"]):
        return ("–" if math.isnan(record["chi2_min"]) else "any") if high == low else f"< {high}"
    return f"> {low}" if math.isnan(record["high"]) else f"{low} to {high}"

"""What the reports of a scan's results share. One with a caveat never appears as a plain number."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import xarray as xr

from rayscan.predictions.physics import Physics, physics_in_words
from rayscan.reports.formats import Records

_FIRST = ("model", "spin", "mass_ratio", "data")


def records_of(result: xr.Dataset, last: Sequence[str] = ()) -> Records:
    """A record for each element of a result by model and data, which ends with its physics."""
    dimensions = ["model", "data", *(x for x in result.dims if x not in ("model", "data"))]
    frame = result.to_dataframe(dim_order=dimensions).reset_index()
    last = [name for name in last if name in frame]
    records = frame[[*_FIRST, *frame.columns.drop([*_FIRST, *last]), *last]].to_dict("records")
    return [x | {"spin": x["spin"] or None} | physics_of(result) for x in records]


def physics_of(result: xr.Dataset) -> dict[str, Any]:
    """The attributes of a result that give its physics."""
    return {name: result.attrs[name] for name in Physics().attributes}


def physics_note(result: xr.Dataset) -> str:
    """The physics of a result, as a sentence."""
    return f"With {physics_in_words(result.attrs)}."


def grouped_notes(result: xr.Dataset, *, with_caveats: bool) -> list[str]:
    """Each different note of the results with caveats, or of those without, and whose it is."""
    cases = defaultdict(list)
    for row in records_of(result[["status", "note"]]):
        if row["note"] and (row["status"] != "ok") == with_caveats:
            cases[row["data"], row["note"]].append(row["model"])
    return [
        f"{data}, {models[0] if len(models) == 1 else f'{len(models)} models'}: {note}"
        for (data, note), models in cases.items()
    ]


def all_caveats(result: xr.Dataset) -> dict[str, str]:
    """One status and one note for all models and data."""
    names = [name for status in result["status"].values.ravel() for name in status.split(", ")]
    notes = [*grouped_notes(result, with_caveats=True), *grouped_notes(result, with_caveats=False)]
    status = ", ".join(name for name in dict.fromkeys(names) if name != "ok")
    return {"status": status or "ok", "note": "\n".join(notes)}


def qualified(value: str, status: str) -> str:
    """A cell with its caveats. If nothing in the box is allowed, its number would only mislead."""
    if status == "ok":
        return value
    return f"{'–' if 'poor-fit' in status else value} [{status}]"


def number(value: float, style: str) -> str:
    """A cell for a number that may not exist."""
    return "–" if math.isnan(value) else format(value, style)

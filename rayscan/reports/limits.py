"""Limits as tables."""

import math
from typing import Any

import xarray as xr

from rayscan.models.parameters import DELTA_N_NU, M_CHI
from rayscan.models.species import SPINS
from rayscan.reports.formats import Records, Report
from rayscan.reports.results import grouped_notes, number, physics_note, qualified, records_of
from rayscan.scans.box import LEVELS, Box

# Programs may read the other columns by position.
_LAST = ("m_chi_max", "chi2_standard", "out_of_range")


def limits_report(limits: xr.Dataset, box: Box) -> Report:
    """A row for each model and combination of data."""
    records = _records(limits)
    rows = [["model", "data", _heading(box), "error", "at ΔNν", "χ² min", "χ² standard"]]
    numbers = {"m_chi_error": "#.2g", "delta_n_nu_at_limit": ".2f"}
    numbers |= {"chi2_min": ".2f", "chi2_standard": ".2f"}
    for row in records:
        shown = [number(row[name], style) for name, style in numbers.items()]
        rows.append([row["model"], row["data"], _limit(row, box), *shown])
    notes = grouped_notes(limits, with_caveats=False)
    return Report(records, rows, [*notes, f"{_confidence(limits)}. {physics_note(limits)}"])


def status_report(status: xr.Dataset, box: Box) -> Report:
    """The progress of each model, beside its limits."""
    records = _records(status)
    has_limits = M_CHI.name in box.plane
    results = [_heading(box), "error"] if has_limits else ["status"]
    rows = [["model", "state", "points", "failed", "depth", "data", *results]]
    goal = "" if "tolerance" in status.attrs else f" of {status.attrs['target_depth']}"
    for row in records:
        state = "finished" if row["finished"] else "unfinished"
        progress = [state, str(row["points"]), str(row["failed"]), f"{row['depth']}{goal}"]
        limit = [_limit(row, box), number(row["m_chi_error"], "#.2g")]
        rows.append(
            [row["model"], *progress, row["data"], *(limit if has_limits else [row["status"]])]
        )
    notes = [physics_note(status)]
    if outside := int(status["out_of_range"].sum()):
        notes.insert(0, f"{outside:,} points lie outside the supported range.")
    if not goal:
        notes.insert(0, f"The tolerance is {status.attrs['tolerance']:g}.")
    return Report(records, rows, [" ".join(notes)])


def table_report(limits: xr.Dataset, box: Box) -> Report:
    """Table I: mass ratios down, spins across, and further data in parentheses."""
    records = _records(limits)
    title = f"{_heading(box)}, {_confidence(limits)}"
    remarks = [*grouped_notes(limits, with_caveats=False), physics_note(limits)]
    first, *others = limits["data"].values.tolist()
    by_model = [records[i : i + 1 + len(others)] for i in range(0, len(records), 1 + len(others))]
    cells = {(model[0]["mass_ratio"], model[0]["spin"]): model for model in by_model}
    if len(cells) < len(by_model) or any(spin is None for _, spin in cells):
        rows = [[model[0]["model"], *(_limit(row, box) for row in model)] for model in by_model]
        return Report(records, [["model", first, *others], *rows], [f"{title}.", *remarks])

    spins = list(dict.fromkeys(spin for _, spin in cells))
    compared = any(not math.isnan(row["paper"]) for row in records)
    rows = [
        ["mA′/mχ", *(x for spin in spins for x in (SPINS[spin].label, "paper")[: 1 + compared])]
    ]
    for ratio in sorted({ratio for ratio, _ in cells}):
        rows.append([f"{ratio:g}"])
        for spin in spins:
            model = cells.get((ratio, spin), [])
            ours = _bracketed([_limit(row, box) for row in model])
            theirs = _bracketed([number(row["paper"], ".1f") for row in model])
            rows[-1] += [ours, theirs][: 1 + compared]
    note = f"{title}, for {_bracketed([first, *others])}."
    note += " The paper is arXiv:2109.03246, Table I." * compared
    return Report(records, rows, [note, *remarks])


def _records(limits: xr.Dataset) -> Records:
    return [record | {"level": limits.attrs["level"]} for record in records_of(limits, _LAST)]


def _confidence(limits: xr.Dataset) -> str:
    level = limits.attrs["level"]
    return "95% CL" if level == LEVELS[limits.attrs["free_parameters"]][1] else f"Δχ² ≤ {level:g}"


def _bounds_radiation(box: Box) -> bool:
    return [axis.name for axis in box.refined.values()] == [DELTA_N_NU.name]


def _heading(box: Box) -> str:
    return "Allowed ΔNν" if _bounds_radiation(box) else "Lowest mχ [MeV]"


def _limit(row: dict[str, Any], box: Box) -> str:
    if _bounds_radiation(box):
        value = " to ".join(number(row[f"delta_n_nu_{end}"], ".3f") for end in ("min", "max"))
    else:
        value = number(row["m_chi_min"], "#.4g")
        value += "" if math.isnan(row["m_chi_max"]) else f" to {row['m_chi_max']:#.4g}"
    return qualified(value, row["status"])


def _bracketed(values: list[str]) -> str:
    return " ".join([*values[:1], *(f"({value})" for value in values[1:])])

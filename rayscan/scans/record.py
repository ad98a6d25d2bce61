"""What a scan keeps in its store: the variables, and the attributes that describe the scan."""

import contextlib
import json
import os
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from rayscan.common.arrays import Floats
from rayscan.common.errors import InputError, RayscanError
from rayscan.common.paths import PathLike
from rayscan.predictions.variables import (
    FAILED,
    OK,
    OUT_OF_RANGE,
    PREDICTIONS,
    WITHOUT_BARYONS,
    described,
    predicted,
)
from rayscan.scans.settings import Settings
from rayscan_stores import StoreError, StoreRefusal

# The keys of the settings that format 1 knows.
_FORMAT_1 = """
    targets depth model axes physics data  name species  spin mass_ratio coupling
    m_chi delta_n_nu omega_b_h2  rates tau_n sigma_tau_n
    observables mean covariance sigma correlation theory_covariance reference
"""
NEEDS_ALL_ERRORS = (
    "These data need the theory errors of ³He/H or ⁷Li/H, which the store lacks. Define them in "
    "the scan file of a new scan, or give them theory_covariance = false."
)


@dataclass(frozen=True)
class Record:
    """The root attributes. Each is JSON text, which netCDF and other formats can hold too."""

    settings: Settings
    physics: dict[str, str]
    """The revision and checksums that all points share"""
    runs: list[dict[str, Any]]
    """The versions of the software in each run that added points"""
    points: dict[str, int]
    """By model"""
    finished: list[str]
    """The models whose refinement is over"""

    @classmethod
    def read(cls, attributes: Mapping[str, Any]) -> Self:
        """The record in a store's attributes."""
        try:
            settings, provenance, progress = (
                json.loads(attributes[name]) for name in ("settings", "provenance", "progress")
            )
            return cls(Settings.parse(settings, "The store's settings"), **provenance, **progress)
        except (KeyError, TypeError, json.JSONDecodeError):
            raise InputError(
                "The attributes of a rayscan scan are missing or broken. Open a store with "
                "rayscan.open_scan, and keep its attributes when you select from it."
            ) from None

    @property
    def format_version(self) -> int:
        """The oldest format that can hold the scan."""
        settings = self.settings.model_dump(exclude_none=True)
        keys = _keys(settings | {"data": list(settings["data"].values())})
        is_plain = stored_predictions(self.settings).keys() == PREDICTIONS.keys()
        return 1 if is_plain and keys <= set(_FORMAT_1.split()) else 2

    @property
    def attributes(self) -> dict[str, Any]:
        """The record as a store's attributes."""
        return {
            "format_version": self.format_version,
            "settings": self.settings.model_dump_json(exclude_none=True),
            "provenance": json.dumps({"physics": self.physics, "runs": self.runs}),
            **progress_attributes(self.points, self.finished),
        }


def _keys(value: Any) -> set[str]:
    if isinstance(value, dict):
        return {*value, *_keys(list(value.values()))}
    return set().union(*map(_keys, value)) if isinstance(value, list | tuple) else set()


def progress_attributes(points: dict[str, int], finished: list[str]) -> dict[str, str]:
    """The part of the record that changes with each commit."""
    return {"progress": json.dumps({"points": points, "finished": finished})}


def standard_attributes(predictions: Mapping[str, Floats] | None) -> dict[str, str]:
    """Standard cosmology's predictions as an attribute, if there are any."""
    if predictions is None:
        return {}
    return {"standard": json.dumps({name: x.tolist() for name, x in predictions.items()})}


def stored_standard(attributes: Mapping[str, Any]) -> dict[str, Floats] | None:
    """Those predictions, which stores of the first release lack."""
    if "standard" not in attributes:
        return None
    return {name: np.array(x) for name, x in json.loads(attributes["standard"]).items()}


def stored_predictions(settings: Settings) -> dict[str, dict[str, Any]]:
    """The attributes of each prediction that a scan stores: more only if it has a use for more."""
    needs = {x for name in settings.data for x in settings.likelihood(name).needs}
    flagged = any(table.mediator for table in settings.model)
    return predicted(settings.physics, flagged=flagged, all_errors=not needs <= PREDICTIONS.keys())


def empty_scan(record: Record) -> xr.Dataset:
    """The dataset of a scan without points."""
    box = record.settings.box

    def column(dtype: Any, attributes: dict[str, Any], nodes: Mapping[str, Floats] = {}) -> tuple:
        return ("point", *nodes), np.empty((0, *map(len, nodes.values())), dtype), attributes

    variables = {
        name: column(
            np.int8 if name == "flags" else float,
            attributes,
            box.nodes.backgrounds if name in WITHOUT_BARYONS else box.nodes.values,
        )
        for name, attributes in stored_predictions(record.settings).items()
    }
    parameters = {
        name: (name, box.nodes.values[name], axis.parameter.attributes)
        if name in box.nodes.values
        else column(float, axis.parameter.attributes)
        for name, axis in box.axes.items()
    }
    outcomes = {OK: "ok", FAILED: "failed"}
    if record.format_version > 1:
        outcomes[OUT_OF_RANGE] = "out-of-range"
    meanings = {"flag_values": list(outcomes), "flag_meanings": " ".join(outcomes.values())}
    return xr.Dataset(
        {**variables, "status": column(np.int8, described("status of the point") | meanings)},
        {
            "model": column(str, described("name of the model")),
            **parameters,
            "lattice_key": column(np.int64, described("place on the refinement's lattice")),
            # As a data variable, a string would make Dataset.where and reductions fail.
            "reason": column(str, described("why the point has no predictions")),
        },
        {"title": "rayscan scan", **record.attributes},
    )


def rows_by_model(scan: xr.Dataset) -> dict[str, np.ndarray]:
    """The places along `point` of each model that has any."""
    codes, names = pd.factorize(np.broadcast_to(scan["model"].values, scan.sizes["point"]))
    order = np.argsort(codes, kind="stable")
    return dict(zip(names, np.split(order, np.cumsum(np.bincount(codes))), strict=False))


def resume_command(store: PathLike, *options: str) -> str:
    """The command that continues the scan in `store`."""
    return shlex.join(["rayscan", "resume", os.fspath(store), *options])


@contextlib.contextmanager
def store_errors() -> Iterator[None]:
    """Raise the store's errors as rayscan's."""
    try:
        yield
    except StoreRefusal as error:
        raise InputError(str(error)) from None
    except StoreError as error:
        raise RayscanError(str(error)) from None

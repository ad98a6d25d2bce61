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

from rayscan.common.errors import InputError, RayscanError
from rayscan.common.paths import PathLike
from rayscan.models.parameters import UNIVERSAL
from rayscan.predictions.variables import PREDICTIONS, described
from rayscan.scans.settings import Settings
from rayscan_stores import StoreError, StoreRefusal

OK, FAILED = 0, 1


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
    def attributes(self) -> dict[str, str]:
        """The record as a store's attributes."""
        return {
            "settings": self.settings.model_dump_json(exclude_none=True),
            "provenance": json.dumps({"physics": self.physics, "runs": self.runs}),
            **progress_attributes(self.points, self.finished),
        }


def progress_attributes(points: dict[str, int], finished: list[str]) -> dict[str, str]:
    """The part of the record that changes with each commit."""
    return {"progress": json.dumps({"points": points, "finished": finished})}


def empty_scan(record: Record) -> xr.Dataset:
    """The dataset of a scan without points."""
    nodes = record.settings.axes.baryon_nodes

    def column(dtype: Any, attributes: dict[str, Any]) -> tuple:
        return "point", np.empty(0, dtype), attributes

    variables = {
        name: (("point", "omega_b_h2"), np.empty((0, len(nodes))), attributes)
        for name, attributes in PREDICTIONS.items()
    }
    flags = {"flag_values": [OK, FAILED], "flag_meanings": "ok failed"}
    return xr.Dataset(
        {
            **variables,
            "n_eff": column(float, PREDICTIONS["n_eff"]),
            "status": column(np.int8, described("status of the point") | flags),
        },
        {
            "model": column(str, described("name of the model")),
            "m_chi": column(float, UNIVERSAL["m_chi"].attributes),
            "delta_n_nu": column(float, UNIVERSAL["delta_n_nu"].attributes),
            "lattice_key": column(np.int64, described("place on the refinement's lattice")),
            # As a data variable, a string would make Dataset.where and reductions fail.
            "reason": column(str, described("why the point failed")),
            "omega_b_h2": ("omega_b_h2", nodes, UNIVERSAL["omega_b_h2"].attributes),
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

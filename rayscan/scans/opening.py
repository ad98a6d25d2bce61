"""Opening a store."""

import os

import xarray as xr

from rayscan.common.paths import PathLike
from rayscan.common.registration import register_accessor
from rayscan.scans.record import Record, store_errors
from rayscan_stores import open_store


def open_scan(store: PathLike) -> xr.Dataset:
    """The last commit of a scan, with no data variable loaded.

    `ds.sel(model=name)` selects a model, and `ds.rayscan` derives limits and more.
    """
    register_accessor()  # an xarray that is not on sys.path has escaped the import hook
    with store_errors():
        scan = open_store(store)
        Record.read(scan.attrs)
        scan = scan.assign_coords(model=scan["model"].variable.compute().astype(object))
    scan = scan.set_xindex("model")
    scan.encoding["source"] = os.fspath(store)
    return scan


def verify(scan: xr.Dataset) -> None:
    """Read every chunk, which raises if one is damaged."""
    with store_errors():
        for variable in scan.variables.values():
            variable.compute()

"""A small table with one column of each kind, whose values follow from the point's number."""

import warnings

import numpy as np
import xarray as xr

from rayscan_stores import Writer

CHUNK_POINTS = 8
LABELS = np.array(["plain", "", "χ → ν ν̄ 🌌", "two\nlines", "long" * 50])


def columns(start, stop):
    number = np.arange(start, stop)
    failed = number // CHUNK_POINTS == 1  # which makes a chunk of nothing but the fill value
    return {
        "label": LABELS[number % len(LABELS)],
        "key": number + 2**60,  # more digits than a float holds
        "status": np.where(failed, 1 + number % 3, 0).astype(np.int8),
        "value": np.where(failed, np.nan, np.outer([0.1, 0.7], number)).T,
    }


def table(points, /, **attributes):
    data = columns(0, points)
    return xr.Dataset(
        {
            "status": ("point", data["status"]),
            "value": (("point", "setting"), data["value"], {"units": "MeV"}),
        },
        coords={
            "label": ("point", data["label"].astype(np.dtypes.StringDType())),
            "key": ("point", data["key"], {"long_name": "lattice key"}),
            "setting": ("setting", [0.02, 0.03], {"units": "1"}),
        },
        attrs={"format_version": 1, "settings": {"depth": 3, "box": [0.1, None]}, **attributes},
    )


def extend(store, stop, **attributes):
    with Writer(store) as writer:
        writer.append(columns(len(writer), stop))
        writer.commit(attributes)


def open_plain(store, **options):
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "Object at writer.lock is not recognized")
        dataset = xr.open_zarr(store, **options).load()
    dataset.attrs.pop("checksums", None)
    return dataset


def assert_same(actual, expected):
    xr.testing.assert_identical(actual, expected)
    for name, variable in expected.variables.items():
        assert actual[name].dtype == variable.dtype


def contents(folder):
    """Every name under the folder, with the bytes of those that are files."""
    return {
        str(path.relative_to(folder)): path.read_bytes() if path.is_file() else None
        for path in folder.rglob("*")
    }

"""A result before it becomes a dataset. Loading xarray takes longer than a prediction does."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


class Variable(NamedTuple):
    """Values with their dimensions and attributes, under xarray's names."""

    dims: Sequence[str]
    values: np.ndarray
    attrs: dict[str, Any]


class Labelled(NamedTuple):
    """The parts of a dataset, under xarray's names."""

    data_vars: dict[str, Variable]
    coords: dict[str, Variable]
    attrs: dict[str, Any]

    def dataset(self) -> "xr.Dataset":
        """The dataset itself."""
        import xarray as xr

        return xr.Dataset(*self)

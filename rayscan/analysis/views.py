"""Regular views of an adaptive scan: a grid, and contours."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rayscan.analysis.fits import Fit, ModelPoints
from rayscan.analysis.study import Study
from rayscan.common.arrays import Floats
from rayscan.common.errors import InputError
from rayscan.common.ranges import Range
from rayscan.models.parameters import UNIVERSAL
from rayscan.predictions.variables import PREDICTIONS, described
from rayscan.scans.axes import Axes
from rayscan.scans.record import store_errors

DELTA_CHI2 = described("Δχ² above the model's minimum, profiled over Ω_b h²")
PROFILED_BARYONS = described("Ω_b h² that fits best")

_GRID_DEPTH, _CONTOUR_DEPTH = 3, 5


def regular_axes(axes: Axes, depth: int) -> tuple[Floats, Floats]:
    """The values of m_chi and ΔNν on the uniform grid of a refinement level."""
    columns, rows = axes.lattice.uniform_shape(depth)
    return axes.mass(np.linspace(0, 1, columns)), axes.radiation(np.linspace(0, 1, rows))


def grid_axes(axes: Axes, m_chi: ArrayLike | None, delta_n_nu: ArrayLike | None) -> list[Floats]:
    """The values that the caller gives, or regular ones. Nothing is extrapolated."""
    chosen = list(regular_axes(axes, _GRID_DEPTH))
    for axis, (name, values) in enumerate({"m_chi": m_chi, "delta_n_nu": delta_n_nu}.items()):
        if values is not None:
            chosen[axis] = Range(f"{name} in this scan", *getattr(axes, name)).check(values).ravel()
    return chosen


def model_grid(
    study: Study, points: ModelPoints, data: Sequence[str], m_chi: Floats, delta_n_nu: Floats
) -> xr.Dataset:
    """One model's predictions, and its fit to each combination, on a regular grid."""
    fits = [study.fit(points, combination) for combination in data]
    places, plane = points.axes.places(m_chi, delta_n_nu), ("m_chi", "delta_n_nu")

    def interpolate(values: Floats) -> Floats:
        flat = fits[0].mesh.interpolate(values.reshape(len(values), -1), places)
        return flat.reshape(len(m_chi), len(delta_n_nu), *values.shape[1:])

    variables: dict[str, tuple] = {}
    for name in (name for name in PREDICTIONS if name in study.scan):
        with store_errors():
            stored = study.scan[name].variable.transpose("point", ...)[points.rows].compute()
        variables[name] = (plane + stored.dims[1:], interpolate(stored.values), PREDICTIONS[name])
    chi2 = [fit.delta_chi2_on(m_chi, delta_n_nu) for fit in fits]
    baryons = [interpolate(fit.profile.omega_b_h2) for fit in fits]
    variables["delta_chi2"] = (("data", *plane), chi2, DELTA_CHI2)
    variables["profiled_omega_b_h2"] = (("data", *plane), baryons, PROFILED_BARYONS)
    coords = {
        "model": points.name,
        "data": list(data),
        "m_chi": ("m_chi", m_chi, UNIVERSAL["m_chi"].attributes),
        "delta_n_nu": ("delta_n_nu", delta_n_nu, UNIVERSAL["delta_n_nu"].attributes),
        "omega_b_h2": study.scan["omega_b_h2"].variable,
    }
    return xr.Dataset(variables, coords)


def contour_lines(fit: Fit, levels: Sequence[float]) -> list[tuple[float, Floats]]:
    """Each line's level, and its (m_chi, ΔNν) by [vertex, 2]."""
    import contourpy

    if not fit.lattice.free.all():
        raise InputError("Contours need m_chi and delta_n_nu both free. Use limits() or grid().")
    m_chi, delta_n_nu = regular_axes(fit.axes, _CONTOUR_DEPTH)
    # Unlike Δχ², its root is nearly linear across a valley, as contourpy takes it to be.
    height = np.sqrt(fit.delta_chi2_on(m_chi, delta_n_nu)).T
    tracer = contourpy.contour_generator(np.log(m_chi), delta_n_nu, height, line_type="Separate")
    lines = [(level, np.array(line)) for level in levels for line in tracer.lines(np.sqrt(level))]
    for _, line in lines:
        line[:, 0] = np.clip(np.exp(line[:, 0]), *fit.axes.m_chi)
    return lines

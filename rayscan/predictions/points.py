"""Predictions at points of the caller's choice."""

from dataclasses import asdict

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rayscan import domain
from rayscan.arrays import Floats
from rayscan.constants import OMEGA_B_H2, SIGMA_TAU_N, TAU_N
from rayscan.errors import InputError
from rayscan.models import DarkSector
from rayscan.network.rate_sets import DEFAULT_RATES
from rayscan.predictions.physics import Physics
from rayscan.predictions.solver import Solver, SolverError, warm_up
from rayscan.predictions.variables import PARAMETERS, PREDICTIONS

_BATCH = 1024  # points solved before their ensembles are reduced, which bounds the memory


def predict(
    model: DarkSector,
    m_chi: ArrayLike | None = None,
    delta_n_nu: ArrayLike = 0.0,
    omega_b_h2: ArrayLike = OMEGA_B_H2,
    *,
    rates: str = DEFAULT_RATES,
    tau_n: float = TAU_N,
    sigma_tau_n: float = SIGMA_TAU_N,
) -> xr.Dataset:
    """N_eff, the primordial abundances, and the theory covariance of Y_P and D/H.

    Each of `m_chi` [MeV], `delta_n_nu` and `omega_b_h2` is a number, or a 1-D array that becomes
    a dimension. A model without species needs no `m_chi`. `rates` names the compilation of nuclear
    rates; `tau_n` and `sigma_tau_n` are the neutron lifetime and its error [s].
    """
    physics = Physics(rates, tau_n, sigma_tau_n)
    axes = checked_parameters(model, m_chi, delta_n_nu, omega_b_h2)
    masses, radiation = (axis.ravel() for axis in np.meshgrid(*[*axes.values()][:2], indexing="ij"))
    baryons = axes["omega_b_h2"].ravel()

    warm_up()
    solver = Solver(model, physics)
    batches = []
    for start in range(0, len(masses), _BATCH):
        part = slice(start, start + _BATCH)
        values, failures = solver.predict(masses[part], radiation[part], baryons)
        for point, reason in failures.items():
            raise SolverError(
                f"No result at m_chi = {masses[start + point]:g} MeV, delta_n_nu = "
                f"{radiation[start + point]:g}: {reason}. Leave that point out."
            )
        batches.append(values)

    variables = {}
    for name, attributes in PREDICTIONS.items():
        data = np.concatenate([values[name] for values in batches])
        dims = [dim for dim in [*axes][: data.ndim + 1] if axes[dim].ndim]
        variables[name] = (dims, data.reshape([len(axes[dim]) for dim in dims]), attributes)
    return labelled(variables, {}, model, axes, physics)


def checked_parameters(
    model: DarkSector, m_chi: ArrayLike | None, delta_n_nu: ArrayLike, omega_b_h2: ArrayLike
) -> dict[str, Floats]:
    """The parameters as arrays of at most one dimension, if they are supported."""
    masses = np.array(np.inf) if m_chi is None else domain.M_CHI.check(m_chi)
    domain.check_model(model, masses.min(initial=np.inf))
    if m_chi is None and model.present:
        raise InputError(f"The model {model.name!r} needs a dark matter mass. Give m_chi in MeV.")
    axes = {
        "m_chi": masses,
        "delta_n_nu": domain.DELTA_N_NU.check(delta_n_nu),
        "omega_b_h2": domain.BARYON_DENSITY.check(omega_b_h2),
    }
    for name, values in axes.items():
        if values.ndim > 1 or not values.size:
            raise InputError(
                f"{name} has the shape {values.shape}. Give a number, or a 1-D array of some."
            )
    return axes


def labelled(
    variables: dict, coords: dict, model: DarkSector, axes: dict[str, Floats], physics: Physics
) -> xr.Dataset:
    """A dataset that records the model, the parameters and the physics that it is for."""
    parameters = {name: ([name] * x.ndim, x, PARAMETERS[name]) for name, x in axes.items()}
    return xr.Dataset(variables, coords | parameters, {"model": model.name, **asdict(physics)})

"""A closer look at one point: its thermal history, and where its theory error comes from."""

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from rayscan.arrays import Floats
from rayscan.background.grid import temperature_grid
from rayscan.background.n_eff import n_eff
from rayscan.constants import OMEGA_B_H2, SIGMA_TAU_N, T_CMB, TAU_N
from rayscan.errors import InputError
from rayscan.models import DarkSector
from rayscan.network.ensemble import CENTRAL
from rayscan.network.nuclides import NUCLIDES, REACTIONS
from rayscan.network.rate_sets import DEFAULT_RATES
from rayscan.predictions.physics import Physics
from rayscan.predictions.points import checked_parameters, labelled
from rayscan.predictions.solver import Solution, Solver, abundances, shifts, warm_up
from rayscan.predictions.variables import PREDICTIONS, described

# Other codes interpolate an exported history linearly, so it needs many more rows than we do.
_HISTORY_HALVINGS = 4


def history(
    model: DarkSector,
    m_chi: float | None = None,
    delta_n_nu: float = 0.0,
    omega_b_h2: float = OMEGA_B_H2,
    *,
    rates: str = DEFAULT_RATES,
    tau_n: float = TAU_N,
    sigma_tau_n: float = SIGMA_TAU_N,
) -> xr.Dataset:
    """Time, temperatures, expansion, weak rates and abundances, from Tγ = 50 MeV to 1 keV.

    The arguments are those of `predict`, as single numbers. The dimension is `t_gamma`.
    """
    physics = Physics(rates, tau_n, sigma_tau_n)
    axes = checked_parameters(model, m_chi, delta_n_nu, omega_b_h2)
    solution = _solve(model, axes, physics, _HISTORY_HALVINGS)
    background = solution.background
    t_gamma = temperature_grid(solution.halvings).temperature
    steps = np.arange(len(t_gamma))
    # The clock starts at t = 1 / 2H, as if radiation had dominated until then.
    time = 0.5 / background.hubble[0] + CubicSpline(steps, background.duration).antiderivative()(
        steps
    )
    scale_factor = T_CMB / t_gamma / np.cbrt(background.compression)
    columns = {
        "time": (time, described("time", "s")),
        "t_nu": (
            t_gamma * np.exp(background.log_t_ratio),
            described("neutrino temperature", "MeV"),
        ),
        "hubble": (background.hubble, described("expansion rate", "1/s")),
        "scale_factor": (scale_factor, described("scale factor, 1 today")),
        "n_to_p": (solution.weak[:, 0] / physics.tau_n, described("rate of n → p", "1/s")),
        "p_to_n": (solution.weak[:, 1] / physics.tau_n, described("rate of p → n", "1/s")),
    }
    variables: dict = {name: ("t_gamma", *column) for name, column in columns.items()}
    variables["abundance"] = (
        ("t_gamma", "nuclide"),
        solution.trajectories[0],
        described("nuclei per baryon"),
    )
    variables["n_eff"] = ((), n_eff(background.late_t_ratio, delta_n_nu), PREDICTIONS["n_eff"])
    coords = {
        "t_gamma": ("t_gamma", t_gamma.copy(), described("photon temperature", "MeV")),
        "nuclide": list(NUCLIDES),
    }
    return labelled(variables, coords, model, axes, physics)


def error_budget(
    model: DarkSector,
    m_chi: float | None = None,
    delta_n_nu: float = 0.0,
    omega_b_h2: float = OMEGA_B_H2,
    *,
    rates: str = DEFAULT_RATES,
    tau_n: float = TAU_N,
    sigma_tau_n: float = SIGMA_TAU_N,
) -> xr.Dataset:
    """How far Y_P and D/H move when each rate, or τ_n, is raised by 1σ (Appendix B).

    The arguments are those of `predict`, as single numbers. `shift_y_p` and `shift_d_h` run along
    `reaction`; `y_p` and `d_h` are the central values.
    """
    physics = Physics(rates, tau_n, sigma_tau_n)
    axes = checked_parameters(model, m_chi, delta_n_nu, omega_b_h2)
    ensemble = abundances(_solve(model, axes, physics, 0).final[0])
    variables: dict = {}
    for name, label in {"y_p": "Y_P", "d_h": "D/H"}.items():
        variables[name] = ((), ensemble[name][CENTRAL], PREDICTIONS[name])
        attributes = described(f"shift of {label} for +1σ")
        variables[f"shift_{name}"] = ("reaction", shifts(ensemble[name]), attributes)
    reactions = [*(reaction.label for reaction in REACTIONS), "τ_n"]
    return labelled(variables, {"reaction": reactions}, model, axes, physics)


def _solve(model: DarkSector, axes: dict[str, Floats], physics: Physics, halvings: int) -> Solution:
    for name, values in axes.items():
        if values.ndim:
            raise InputError(f"{name} must be a single number here. Call again for each value.")
    m_chi, delta_n_nu, omega_b_h2 = axes.values()
    warm_up()
    return Solver(model, physics, halvings).solve(float(m_chi), float(delta_n_nu), omega_b_h2[None])

"""The thermal history of one point."""

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from rayscan.background.grid import temperature_grid
from rayscan.models.constants import OMEGA_B_H2, SIGMA_TAU_N, T_CMB, TAU_N
from rayscan.models.sectors import DarkSector
from rayscan.network.rate_sets import DEFAULT_RATES
from rayscan.predictions.physics import DEFAULT_NETWORK
from rayscan.predictions.requests import Request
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
    network: str = DEFAULT_NETWORK,
    **parameters: float,
) -> xr.Dataset:
    """Time, temperatures, expansion, weak rates and abundances, from Tγ = 50 MeV to 1 keV.

    The arguments are those of `predict`, as single numbers. The dimension is `t_gamma`.
    """
    request = Request.of(**locals())
    solution = request.solve(_HISTORY_HALVINGS)
    background = solution.background
    t_gamma = temperature_grid(solution.history.halvings).temperature
    steps = np.arange(len(t_gamma))
    # The clock starts at t = 1 / 2H, as if radiation had dominated until then.
    time = 0.5 / background.hubble[0] + CubicSpline(
        steps, solution.history.duration
    ).antiderivative()(steps)
    scale_factor = T_CMB / t_gamma / np.cbrt(solution.history.compression)
    columns = {
        "time": (time, described("time", "s")),
        "t_nu": (
            t_gamma * np.exp(solution.history.log_t_ratio),
            described("neutrino temperature", "MeV"),
        ),
        "hubble": (background.hubble, described("expansion rate", "1/s")),
        "scale_factor": (scale_factor, described("scale factor, 1 today")),
        "n_to_p": (solution.weak[:, 0] / request.physics.tau_n, described("rate of n → p", "1/s")),
        "p_to_n": (solution.weak[:, 1] / request.physics.tau_n, described("rate of p → n", "1/s")),
        "mu_nu": (
            t_gamma * np.exp(solution.history.log_t_ratio) * solution.history.degeneracy,
            described("chemical potential of neutrinos and of antineutrinos", "MeV"),
        ),
        "mediator_density": (
            t_gamma**4 * np.maximum(background.mediator_energy, 0),
            described("energy density of the mediator", "MeV⁴"),
        ),
    }
    variables: dict = {name: ("t_gamma", *column) for name, column in columns.items()}
    variables["abundance"] = (
        ("t_gamma", "nuclide"),
        solution.yields.trajectories[0],
        described("nuclei per baryon"),
    )
    variables["n_eff"] = ((), solution.n_eff, PREDICTIONS["n_eff"])
    coords = {
        "t_gamma": ("t_gamma", t_gamma.copy(), described("photon temperature", "MeV")),
        "nuclide": solution.yields.nuclides,
    }
    return request.labelled(variables, coords, solution.flags)

"""The thermal history of one point."""

import numpy as np
import xarray as xr

from rayscan.background.expansion import Course
from rayscan.background.grid import Grid
from rayscan.common.numerics.splines import cubic_spline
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

    The arguments are those of `predict`, as single numbers. The dimension is `t_gamma`. It goes on
    until a mediator is gone, with the abundances as they were at 1 keV, and NaN for the weak rates.
    """
    request = Request.of(**locals())
    solution = request.solve(_HISTORY_HALVINGS)
    grids, *fields = zip(*solution.background.courses, strict=True)
    t_gamma, cooling = np.hstack(grids)
    course = Course(Grid(t_gamma, cooling), *map(np.hstack, fields))
    t_nu = t_gamma * np.exp(course.log_t_ratio)
    # The clock starts at t = 1 / 2H, as if radiation had dominated until then.
    clock = cubic_spline(-np.log(t_gamma), course.duration / cooling)
    time = 0.5 / course.hubble[0] + clock.integrals()
    late_rows = (0, len(t_gamma) - len(solution.weak)), (0, 0)
    weak = np.pad(solution.weak / request.physics.tau_n, late_rows, constant_values=np.nan)
    columns = {
        "time": (time, described("time", "s")),
        "t_nu": (t_nu, described("neutrino temperature", "MeV")),
        "hubble": (course.hubble, described("expansion rate", "1/s")),
        "scale_factor": (
            T_CMB / t_gamma / np.cbrt(course.compression),
            described("scale factor, 1 today"),
        ),
        "n_to_p": (weak[:, 0], described("rate of n → p", "1/s")),
        "p_to_n": (weak[:, 1], described("rate of p → n", "1/s")),
        "mu_nu": (
            t_nu * course.degeneracy,
            described("chemical potential of neutrinos and of antineutrinos", "MeV"),
        ),
        "mediator_density": (
            t_gamma**4 * np.maximum(course.mediator_energy, 0),  # what is left of it may ring
            described("energy density of the mediator", "MeV⁴"),
        ),
    }
    variables: dict = {name: ("t_gamma", *column) for name, column in columns.items()}
    variables["abundance"] = (
        ("t_gamma", "nuclide"),
        np.pad(solution.yields.trajectories[0], late_rows, mode="edge"),
        described("nuclei per baryon"),
    )
    variables["n_eff"] = ((), solution.n_eff, PREDICTIONS["n_eff"])
    coords = {
        "t_gamma": ("t_gamma", t_gamma, described("photon temperature", "MeV")),
        "nuclide": solution.yields.nuclides,
    }
    return request.labelled(variables, coords, solution.flags)

"""Abundances for a thermal history of the user's own (arXiv:2109.03246, Appendix C)."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rayscan.background.grid import temperature_grid
from rayscan.background.history import ThermalHistory
from rayscan.common.arguments import given
from rayscan.common.arrays import Floats
from rayscan.common.errors import InputError, RayscanWarning
from rayscan.common.numerics.splines import cubic_spline
from rayscan.common.ranges import Range
from rayscan.models.constants import OMEGA_B_H2, SIGMA_TAU_N, T_CMB, TAU_N
from rayscan.models.parameters import BARYON_DENSITY, XI_NU
from rayscan.network.rate_sets import DEFAULT_RATES
from rayscan.predictions.labelled import Labelled, Variable
from rayscan.predictions.nucleosynthesis import nucleosynthesis, observed
from rayscan.predictions.physics import DEFAULT_NETWORK, Physics
from rayscan.predictions.requests import one_dimensional
from rayscan.predictions.solver import warm_up
from rayscan.predictions.tabulated import Tabulated, read_history
from rayscan.predictions.variables import described, predicted
from rayscan.weak.rates import Corrections
from rayscan.weak.table import weak_rates

if TYPE_CHECKING:
    import xarray as xr

ACCURACY = 1e-4
"""Of Y_P and D/H, relative. A result that may be worse comes with a caveat."""
_USELESS = 1e-2
_MOST_HALVINGS = 3
_EQUILIBRIUM = 30.0  # weak rates over H, which erase the initial state before neutrons freeze out

_LATE_ENTROPY = Range("late_entropy", 0.1, 1000)
_SETTLED = 1e-3  # a relative change of entropy that moves D/H by about a tenth of its error


def abundances(
    history: Any,
    omega_b_h2: ArrayLike = OMEGA_B_H2,
    *,
    xi_nu: float | None = None,
    late_entropy: float | None = None,
    rates: Any = DEFAULT_RATES,
    tau_n: float = TAU_N,
    sigma_tau_n: float = SIGMA_TAU_N,
    network: str = DEFAULT_NETWORK,
) -> "xr.Dataset":
    """The primordial abundances and their theory covariance, for your own thermal history.

    `history` is a text file, a mapping or a dataset with `t` [s], `T` and `T_nu` [MeV] and `a`,
    and perhaps `H` [1/s] and `mu_nu` [MeV]. It covers at least T = 5 MeV to 1 keV, either way.

    `a` is 1 today, which fixes the baryon density even if the plasma is heated after the last row.
    For any other normalisation, give `late_entropy`: the factor by which (aT)³ is yet to grow, 1
    if it has settled. `xi_nu` enters the weak rates only. The rest is as for `predict`.
    """
    return solve_history(**locals()).dataset()


def solve_history(
    history: Any,
    omega_b_h2: ArrayLike = OMEGA_B_H2,
    xi_nu: float | None = None,
    late_entropy: float | None = None,
    **options: Any,
) -> Labelled:
    """What `abundances` makes its dataset of."""
    physics = Physics.parse(given(**options))
    baryons = one_dimensional(BARYON_DENSITY, omega_b_h2)
    rows = read_history(history)
    if (xi_nu := rows.xi_nu if xi_nu is None else xi_nu) is not None:
        rows = rows._replace(xi_nu=XI_NU.check_one(xi_nu))
    caveats: list[str] = []
    late_entropy = _late_entropy(rows, late_entropy, caveats)
    today = T_CMB / np.cbrt(late_entropy) / rows.t_gamma[-1] / rows.scale_factor[-1]
    rows = rows._replace(scale_factor=today * rows.scale_factor)

    _compare_clocks(rows, caveats)
    warm_up()
    values = _converged(rows, baryons.reshape(-1), physics, caveats)
    for caveat in caveats:
        warnings.warn(caveat, RayscanWarning, stacklevel=3)

    dims = (BARYON_DENSITY.name,) * baryons.ndim
    variables = {
        name: Variable(dims, values[name].reshape(baryons.shape), attributes)
        for name, attributes in predicted(physics, all_errors=True).items()
        if name in values
    }
    growth = described("growth of (aT)³ after the history's last row")
    coords = {
        BARYON_DENSITY.name: Variable(dims, baryons, BARYON_DENSITY.attributes),
        "late_entropy": Variable((), np.array(late_entropy), growth),
    }
    if rows.xi_nu is not None:
        coords[XI_NU.name] = Variable((), np.array(rows.xi_nu), XI_NU.attributes)
    about = {"history": rows.name, **physics.attributes, "note": " ".join(caveats)}
    return Labelled(variables, coords, about)


def on_grid(rows: Tabulated, halvings: int) -> ThermalHistory:
    """The rows, from cubics in ln T.

    Nodes above the first row repeat it: nucleons are in equilibrium there, and forget them.
    """
    grid = temperature_grid(halvings)
    x, nodes = -np.log(rows.t_gamma), -np.log(np.minimum(grid.temperature, rows.t_gamma[0]))
    log_a = cubic_spline(x, np.log(rows.scale_factor))
    if rows.hubble is None:
        log_age = cubic_spline(x, np.log(_age(rows)))
        pace = np.exp(log_age(nodes)) * log_age.derivative()(nodes)
    else:
        pace = log_a.derivative()(nodes) * np.exp(-cubic_spline(x, np.log(rows.hubble))(nodes))
    return ThermalHistory(
        halvings,
        log_t_ratio=cubic_spline(x, np.log(rows.t_nu / rows.t_gamma))(nodes),
        degeneracy=cubic_spline(x, rows.degeneracy)(nodes),
        duration=pace * grid.cooling,
        compression=np.exp(3 * (nodes + np.log(T_CMB) - log_a(nodes))),
    )


def _age(rows: Tabulated) -> Floats:
    """The time [s] from the origin that makes t ∝ a² at first, where its logarithm is smoothest."""
    growth = (rows.scale_factor[1] / rows.scale_factor[0]) ** 2 - 1
    return rows.time - rows.time[0] + (rows.time[1] - rows.time[0]) / growth


def _late_entropy(rows: Tabulated, stated: float | None, caveats: list[str]) -> float:
    """The factor by which the plasma's entropy grows after the last row."""
    if stated is not None:
        return _LATE_ENTROPY.check_one(stated)
    shortfall = 3 * np.log(T_CMB / rows.t_gamma / rows.scale_factor)
    earlier = np.interp(-np.log(1.5 * rows.t_gamma[-1]), -np.log(rows.t_gamma), shortfall)
    has_settled = abs(earlier - shortfall[-1]) < _SETTLED
    if not np.log(_LATE_ENTROPY.low) < shortfall[-1] < np.log(_LATE_ENTROPY.high):
        if not has_settled:
            raise InputError(
                f"{rows.name} ends while aT still changes, and its a is not 1 today, so the baryon "
                "density is unknown. Extend it, rescale a, or give late_entropy: the factor by "
                "which (aT)³ is yet to grow."
            )
        caveats.append(
            "a is not 1 today, so it was rescaled on the assumption that nothing heats the plasma "
            "after the last row. If that is so, give late_entropy = 1."
        )
        return 1.0
    implied = float(np.exp(shortfall[-1]))
    if has_settled and abs(shortfall[-1]) > _SETTLED:
        caveats.append(
            f"With a = 1 today, (aT)³ has settled, yet changes by a factor of {implied:.4g} after "
            "the last row. If a is normalised in another way, give late_entropy = 1."
        )
    elif abs(earlier - shortfall[-1]) > _SETTLED + 1e3 * abs(shortfall[-1]):
        caveats.append(
            "aT still changes at the last row, where it already has today's value. If a was "
            "normalised there, the baryon density is too low: extend the history."
        )
    return implied


def _converged(
    rows: Tabulated, baryons: Floats, physics: Physics, caveats: list[str]
) -> dict[str, Floats]:
    """The abundances, with their error judged by a finer grid and by half of the rows.

    The solver's own estimate would take the rounding in a table for an error of its steps.
    """
    values = _solve(rows, 0, baryons, physics)
    for halvings in range(1, _MOST_HALVINGS + 1):
        before, values = values, _solve(rows, halvings, baryons, physics)
        if (step_error := _distance(before, values)) < ACCURACY:
            break
    # Slopes of cubics are of third order, and mistakes in them mostly cancel along the history.
    sparse = _solve(rows.every_other_row(), halvings, baryons, physics)
    error = np.maximum(step_error, _distance(sparse, values) / 7)
    fault = (
        f"{rows.name} is too coarse, or has too few digits, for an accuracy of {ACCURACY:g}: "
        + (
            f"Y_P or D/H may be off by {error:.0e}. "
            if error < _USELESS
            else "it gives no result. "
        )
        + "Give about 40 rows for each factor of 10 in T, more where it bends, with 8 digits."
    )
    if not error < _USELESS:
        raise InputError(fault)
    if error > ACCURACY:
        caveats.append(fault)
    return values


def _solve(rows: Tabulated, halvings: int, baryons: Floats, physics: Physics) -> dict[str, Floats]:
    history = on_grid(rows, halvings)
    weak = weak_rates(history, rows.xi_nu or 0.0, Corrections())
    grid = temperature_grid(halvings)
    first = np.argmax(grid.temperature <= rows.t_gamma[0])
    conversions = weak[first].sum() / physics.tau_n * history.duration[first] / grid.cooling[first]
    if 0 < conversions < _EQUILIBRIUM:
        raise InputError(
            f"{rows.name} is too short: at T = {grid.temperature[first]:.3g} MeV, where it enters, "
            "neutrons and protons are not in equilibrium. Begin it at a higher temperature."
        )
    return observed([nucleosynthesis(history, weak, baryons, physics)], len(baryons), physics)


def _distance(first: dict[str, Floats], second: dict[str, Floats]) -> float:
    return np.max([abs(first[name] / second[name] - 1) for name in ("y_p", "d_h")])


def _compare_clocks(rows: Tabulated, caveats: list[str]) -> None:
    """H, if it is given, sets the pace. So it must agree with t."""
    if rows.hubble is None:
        return
    by_h, by_t = (on_grid(x, 0).duration.cumsum() for x in (rows, rows._replace(hubble=None)))
    inside = temperature_grid(0).temperature < rows.t_gamma[0] / 2
    ratios = (by_t / by_h)[inside]
    ratio = ratios[np.argmax(abs(ratios - 1))]
    if not 0.8 < ratio < 1.25:
        raise InputError(
            f"In {rows.name}, H is {ratio:.3g} times the d ln a/dt of its t and a. "
            "Give H in 1/s, or leave it out."
        )
    if abs(ratio - 1) > 10 * ACCURACY:
        caveats.append(
            f"H differs by {abs(ratio - 1):.2%} from the d ln a/dt of t and a. The result follows "
            "H; leave H out to follow t."
        )

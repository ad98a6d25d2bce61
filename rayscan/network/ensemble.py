"""The network, solved at once for the central rates and for each rate raised by 1σ.

The members of this ensemble are the lanes of a pack. They take the same steps, so their
differences, which give the theory covariance, carry no noise from the step size.
"""

import numpy as np

from rayscan.common.arrays import Floats
from rayscan.common.numerics import bdf
from rayscan.common.numerics.jit import inlined, kernel, unrolled
from rayscan.common.numerics.simd import LANES, Pack, Packs, lane, one_except, pack_array
from rayscan.network.nuclides import INDEX, NUCLIDES, PHOTON, REACTIONS
from rayscan.network.rates import FORWARD, REVERSE, SPREAD

# The lanes: central rates, then one for each reaction, then the neutron lifetime.
CENTRAL, LIFETIME_LANE = 0, len(REACTIONS) + 1
MEMBERS = LIFETIME_LANE + 1
assert MEMBERS <= LANES, "The network has more reactions than a pack has lanes: raise LANES."

_SIZE = len(NUCLIDES)
_N, _P, _D, _PHOTON = INDEX["n"], INDEX["p"], INDEX["d"], INDEX[PHOTON]
_PARTICIPANTS = [[INDEX[name] for name in r.reactants + r.products] for r in REACTIONS]
# The linear system has a row for the photon, which is never solved, and a column for its source.
_ROWS, _SOURCE, _COLUMNS = _SIZE + 1, _SIZE + 1, _SIZE + 2
_PAST = bdf.ORDER


@kernel
def solve_network(
    nuclear: Floats,
    weak: Floats,
    duration: Floats,
    baryon_density: Floats,
    tau_n: float,
    sigma_tau_n: float,
    final: Floats,
) -> Floats:
    """Follow the abundances Y = n / n_B down the grid, with one Newton step at each node.

    At the nodes, `weak` is in 1/τ_n, `duration` is dt/dstep [s] and `baryon_density` is in 1/cm³.
    Fills `final[nuclide, member]`, and returns the central member's Y by [node, nuclide].
    """
    trajectory = np.zeros((len(duration), _SIZE))
    past = pack_array(_PAST, _SIZE)  # a ring, indexed by the node
    y = pack_array(1, _ROWS)[0]
    system = pack_array(_ROWS, _COLUMNS)
    decay_rate = one_except(LIFETIME_LANE, tau_n / (tau_n + sigma_tau_n)) / tau_n

    for node in range(len(duration)):
        if node < _PAST:
            _weak_equilibrium(y, weak[node, 0], weak[node, 1])
        else:
            _start_step(system, y, past, node)
            y[_PHOTON] = 1 / baryon_density[node]
            weak_step = decay_rate * duration[node]
            _add_weak(system, y, weak_step * weak[node, 0], weak_step * weak[node, 1])
            _add_reactions(system, y, nuclear[node], baryon_density[node] * duration[node])
            _eliminate(system)
            _substitute(system)
            _correct(system, y)
        for i in range(_SIZE):
            past[node % _PAST, i] = y[i]
            trajectory[node, i] = lane(y[i], CENTRAL)

    for i in range(_SIZE):
        for member in range(MEMBERS):
            final[i, member] = lane(past[(len(duration) - 1) % _PAST, i], member)
    return trajectory


@kernel
def truncation_error(trajectory: Floats) -> float:
    """An estimate of the relative error of the final deuterium, the hardest result to resolve.

    It sums the local errors from the peak on; before that, equilibrium erases them.
    """
    y = trajectory[:, _D]
    error = 0.0
    for node in range(max(int(np.argmax(y)), _PAST + 1), len(y)):
        guess = bdf.extrapolate(y[node - 1], y[node - 2], y[node - 3], y[node - 4])
        earlier = bdf.extrapolate(y[node - 2], y[node - 3], y[node - 4], y[node - 5])
        error += abs((y[node] - guess - y[node - 1] + earlier) / y[node])  # the fifth difference
    return bdf.ERROR_CONSTANT * error


@inlined
def _weak_equilibrium(y: Packs, n_to_p: float, p_to_n: float) -> None:
    for i in range(_SIZE):
        y[i] = 0.0
    y[_N] = p_to_n / (n_to_p + p_to_n)
    y[_P] = n_to_p / (n_to_p + p_to_n)


@unrolled(range(_SIZE))
def _start_step(i: int, system: Packs, y: Packs, past: Packs, node: int) -> None:
    """Guess Y, and set up Newton's equations for its correction as they are without reactions."""
    y1, y2 = past[(node - 1) % _PAST, i], past[(node - 2) % _PAST, i]
    y3, y4 = past[(node - 3) % _PAST, i], past[(node - 4) % _PAST, i]
    y[i] = bdf.extrapolate(y1, y2, y3, y4)
    for j in range(_SIZE):
        system[i, j] = bdf.LEADING if i == j else 0.0
    system[i, _SOURCE] = -bdf.LEADING * y[i] - bdf.memory(y1, y2, y3, y4)


@inlined
def _add_weak(system: Packs, y: Packs, n_to_p: Pack, p_to_n: Pack) -> None:
    """Add n ↔ p, with rates per step."""
    for i, gain in ((_N, -1.0), (_P, 1.0)):
        system[i, _SOURCE] += gain * (n_to_p * y[_N] - p_to_n * y[_P])
        system[i, _N] -= gain * n_to_p
        system[i, _P] += gain * p_to_n


@unrolled((reaction, *row) for reaction, row in enumerate(_PARTICIPANTS))
def _add_reactions(
    reaction: int,
    a: int,
    b: int,
    c: int,
    d: int,
    system: Packs,
    y: Packs,
    rates: Floats,
    exposure: float,
) -> None:
    """Add a + b ↔ c + d, for `exposure` = n_B dt. A photon takes part with Y = 1 / n_B."""
    variation = one_except(reaction + 1, rates[reaction, SPREAD])
    forward = variation * (exposure * rates[reaction, FORWARD])
    reverse = variation * (exposure * rates[reaction, REVERSE])
    by_a, by_b, by_c, by_d = forward * y[b], forward * y[a], reverse * y[d], reverse * y[c]
    flux = by_a * y[a] - by_c * y[c]
    for i, gain in ((a, -1.0), (b, -1.0), (c, 1.0), (d, 1.0)):
        system[i, _SOURCE] += gain * flux
        system[i, a] -= gain * by_a
        system[i, b] -= gain * by_b
        system[i, c] += gain * by_c
        system[i, d] += gain * by_d


@unrolled((k, i, j) for k in reversed(range(_SIZE)) for i in range(k) for j in (*range(k), _SOURCE))
def _eliminate(k: int, i: int, j: int, system: Packs) -> None:
    """Gaussian elimination, from the heaviest nuclide down.

    In that order each pivot is a destruction rate plus a positive constant, so rows need no swaps.
    """
    system[i, j] -= system[i, k] * (1.0 / system[k, k]) * system[k, j]


@unrolled((k, i) for k in range(_SIZE) for i in range(k + 1, _SIZE))
def _substitute(k: int, i: int, system: Packs) -> None:
    system[i, _SOURCE] -= system[i, k] * (system[k, _SOURCE] * (1.0 / system[k, k]))


@unrolled(range(_SIZE))
def _correct(i: int, system: Packs, y: Packs) -> None:
    y[i] += system[i, _SOURCE] * (1.0 / system[i, i])

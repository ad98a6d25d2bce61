"""A network, solved at once for the central rates and for each rate raised by 1σ.

The members of this ensemble, at every Ω_b h², fill the lanes of packs. They take the same steps, so
their differences, which give the theory covariance, carry no noise from the step size. Differences
need less accuracy than the central values, so they take steps of twice the length.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rayscan.common.arrays import Floats, Ints
from rayscan.common.numerics import bdf
from rayscan.common.numerics.jit import kernel
from rayscan.common.numerics.kernel_cache import first_use
from rayscan.common.numerics.simd import LANES, aligned_empty, traced
from rayscan.network.equations import Number, implicit_step, processes
from rayscan.network.nuclides import KEY, NETWORKS, Network
from rayscan.network.rates import FORWARD, REVERSE, SPREAD

CENTRAL = 0
"""The member with central rates. One for each reaction follows, then one for τ_n."""

_PAST = bdf.ORDER
_STRIDE = 2  # of the nodes, for the differences. They are then good to 10⁻³ of themselves.
_NUCLEONS = Network("nucleons")  # before the nuclear rates begin


class Conditions(NamedTuple):
    """What a network meets at the nodes of the temperature grid."""

    nuclear: Floats
    """By [node, reaction, kind], from `nuclear_rates`"""
    weak: Floats
    """Rates [1/τ_n] by [node, direction]"""
    duration: Floats
    """dt/dstep [s]"""
    baryon_density: Floats
    """n_B [1/cm³] for Ω_b h² = 1"""


class _Members(NamedTuple):
    """What sets the lanes apart."""

    omega_b_h2: Floats
    """By [pack, lane]"""
    decay_rate: Floats
    """1/τ_n [1/s] by [pack, lane]"""
    raised: Floats
    """1 or 0 by [pack, reaction, lane]"""


def member_count(network: Network) -> int:
    """How many members the ensemble has at one Ω_b h²."""
    return len(network.reactions) + 2


def solve_ensemble(
    network: Network, conditions: Conditions, omega_b_h2: Floats, tau_n: float, sigma_tau_n: float
) -> tuple[Floats, Floats]:
    """The central Y by [Ω_b h², node, nuclide], and the last Y by [Ω_b h², nuclide, member]."""
    count, size = len(omega_b_h2), len(network.nuclides)

    def solve(members: int, stride: int, trajectories: Floats) -> Floats:
        baryons, *variations = _layout(network, count, members, tau_n, sigma_tau_n)
        final = np.empty((baryons.size, size))
        lanes = _Members(omega_b_h2[baryons], *variations)
        _solver(network.name)(conditions, stride, lanes, trajectories, final)
        return final[: count * members].reshape(members, count, size)

    trajectories = np.empty((count, len(conditions.duration), size))
    central = solve(1, 1, trajectories)
    varied = solve(member_count(network), _STRIDE, trajectories[:0])
    return trajectories, (varied - varied[CENTRAL] + central).transpose(1, 2, 0)


@kernel
def truncation_error(y: Floats) -> float:
    """An estimate of the relative error of an abundance that peaks and then burns, by [node].

    It sums the local errors from the peak on; before that, equilibrium erases them.
    """
    error = 0.0
    for node in range(max(int(np.argmax(y)), _PAST + 1), len(y)):
        guess = bdf.extrapolate(y[node - 1], y[node - 2], y[node - 3], y[node - 4])
        earlier = bdf.extrapolate(y[node - 2], y[node - 3], y[node - 4], y[node - 5])
        error += abs((y[node] - guess - y[node - 1] + earlier) / y[node])  # the fifth difference
    return bdf.ERROR_CONSTANT * error


@functools.lru_cache(64)
def _layout(
    network: Network, count: int, members: int, tau_n: float, sigma_tau_n: float
) -> tuple[Ints, Floats, Floats]:
    """For each lane: which of `count` Ω_b h² it has, its 1/τ_n [1/s], and what it raises.

    The central members come first. Lanes that are left over repeat the start.
    """
    reactions = len(network.reactions)
    packs = -(-count * members // LANES)
    member, baryons = np.divmod(np.resize(np.arange(count * members), (packs, LANES)), count)
    decay_rate = 1 / (tau_n + sigma_tau_n * (member == reactions + 1))
    raised = member[:, None, :] == np.arange(1, reactions + 1)[:, None]
    return baryons, decay_rate, raised.astype(float)


@traced
def _step(
    name: str,
    given: Conditions,
    node: int,
    stride: float,
    members: _Members,
    pack: int,
    y: Floats,
    slots: Ints,
) -> None:
    """Replace the oldest Y by the next. `slots` index `y[slot, nuclide, lane]`, newest first."""
    network = NETWORKS.get(name, _NUCLEONS)
    nuclides = range(len(network.nuclides))

    def nuclear(reaction: int) -> list[Number]:
        rates = [given.nuclear[node, reaction, kind] for kind in (FORWARD, REVERSE, SPREAD)]
        factor = 1 + members.raised[pack, reaction, :] * (rates[SPREAD] - 1)
        return [factor * rates[FORWARD], factor * rates[REVERSE]]

    weak = [members.decay_rate[pack, :] * given.weak[node, direction] for direction in range(2)]
    following = implicit_step(
        list(processes(network, weak, map(nuclear, range(len(network.reactions))))),
        [[y[slot, i, :] for slot in slots] for i in nuclides],
        members.omega_b_h2[pack, :] * given.baryon_density[node],
        1 / (stride * given.duration[node]),
    )
    for i in nuclides:
        y[slots[-1], i, :] = following[i]


@functools.cache
def _solver(name: str) -> Callable[[Conditions, int, _Members, Floats, Floats], None]:
    """The kernel for a network, which is compiled or loaded only once that is asked for."""

    def solve(
        given: Conditions, stride: int, members: _Members, trajectories: Floats, final: Floats
    ) -> None:
        count, nodes, size = trajectories.shape
        y, now = aligned_empty((_PAST, size, LANES)), 0
        for pack in range(len(members.omega_b_h2)):
            y[:] = 0.0
            for step, node in enumerate(range(0, nodes, stride)):
                now = step % _PAST
                slots = (step - 1) % _PAST, (step - 2) % _PAST, (step - 3) % _PAST, now
                if step < _PAST:
                    n_to_p, p_to_n = given.weak[node, 0], given.weak[node, 1]
                    y[now, 0], y[now, 1] = p_to_n / (n_to_p + p_to_n), n_to_p / (n_to_p + p_to_n)
                elif given.nuclear[node, 0, SPREAD] == 0:
                    _step("nucleons", given, node, float(stride), members, pack, y, slots)
                else:
                    _step(name, given, node, float(stride), members, pack, y, slots)
                for lane in range(min(LANES, count - pack * LANES)):
                    for i in range(size):
                        trajectories[pack * LANES + lane, node, i] = y[now, i, lane]
            for lane in range(LANES):
                for i in range(size):
                    final[pack * LANES + lane, i] = y[now, i, lane]

    solve.__qualname__ += f"_{name}"  # numba names the machine code and its files after this
    compiled = kernel(solve)
    line, plane, block = (np.empty((0,) * rank) for rank in (1, 2, 3))
    # The key network is among the kernels that every calculation begins by loading.
    with contextlib.nullcontext() if name == KEY.name else first_use(f"{name} network"):
        conditions, members = Conditions(block, plane, line, line), _Members(plane, plane, block)
        compiled(conditions, 1, members, block, plane)
    return compiled

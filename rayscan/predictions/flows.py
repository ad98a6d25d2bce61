"""How much passes through each process of the network."""

from typing import NamedTuple

import numpy as np

from rayscan.models.parameters import BARYON_DENSITY
from rayscan.network.equations import processes
from rayscan.network.nuclides import NETWORKS, Network
from rayscan.network.rates import FORWARD, REVERSE, nuclear_rates
from rayscan.predictions.nucleosynthesis import baryon_density
from rayscan.predictions.requests import Request

_HALVINGS = 2  # near equilibrium a net flow is a small difference


class Flows(NamedTuple):
    """Net events per baryon, over all of nucleosynthesis. Negative ones run backwards."""

    network: Network
    n_to_p: float
    reactions: list[float]
    decays: list[float]
    flags: int


def net_flows(request: Request) -> Flows:
    """The flows at the one point of a request."""
    solution, physics = request.solve(_HALVINGS), request.physics
    network, history = NETWORKS[physics.network], solution.history
    n_b = baryon_density(history.halvings) * history.compression
    n_b *= request.values[BARYON_DENSITY.name]
    nuclear = nuclear_rates(physics.rates, network, history.halvings)[..., [FORWARD, REVERSE]]
    density = list(solution.yields.trajectories[0].T * n_b)
    acting = processes(network, list(solution.weak.T / physics.tau_n), nuclear.transpose(1, 2, 0))
    first, *others = (float(np.trapezoid(x.flux(density) / n_b * history.duration)) for x in acting)
    count = len(network.reactions)
    return Flows(network, first, others[:count], others[count:], solution.flags)

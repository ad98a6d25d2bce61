"""The inputs to a prediction that are not parameters of the dark sector."""

from dataclasses import dataclass

from rayscan import domain
from rayscan.constants import SIGMA_TAU_N, TAU_N
from rayscan.names import resolve
from rayscan.network.rate_sets import DEFAULT_RATES, RATE_SETS


@dataclass(frozen=True)
class Physics:
    """The compilation of nuclear rates, and the neutron lifetime with its error [s]."""

    rates: str = DEFAULT_RATES
    tau_n: float = TAU_N
    sigma_tau_n: float = SIGMA_TAU_N

    def __post_init__(self) -> None:
        object.__setattr__(self, "rates", resolve(self.rates, RATE_SETS, "rate set"))
        object.__setattr__(self, "tau_n", domain.LIFETIME.check_one(self.tau_n))
        object.__setattr__(self, "sigma_tau_n", domain.LIFETIME_ERROR.check_one(self.sigma_tau_n))

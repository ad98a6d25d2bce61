"""The inputs to a prediction that are not parameters of the dark sector."""

from typing import Annotated, Any

from pydantic import BeforeValidator, SerializerFunctionWrapHandler, model_serializer

from rayscan.common.ranges import Range
from rayscan.common.schema import Table, Text, one_of
from rayscan.models.constants import SIGMA_TAU_N, TAU_N
from rayscan.network.rate_sets import DEFAULT_RATES, RATE_SETS

DEFAULT_NETWORK = "key"
_LIFETIME = Range("tau_n", 800, 1000, "s")
_LIFETIME_ERROR = Range("sigma_tau_n", 0, 20, "s")


class Physics(Table):
    """[physics]: the nuclear rates and network, and the neutron lifetime with its error [s]."""

    rates: Annotated[Text, one_of(RATE_SETS, "rate set")] = DEFAULT_RATES
    tau_n: Annotated[float, BeforeValidator(_LIFETIME.check_one)] = TAU_N
    sigma_tau_n: Annotated[float, BeforeValidator(_LIFETIME_ERROR.check_one)] = SIGMA_TAU_N
    network: Annotated[Text, one_of([DEFAULT_NETWORK], "network")] = DEFAULT_NETWORK

    @model_serializer(mode="wrap")
    def _without_default_network(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Format 1 of the store has no such key."""
        return {key: x for key, x in dump(self).items() if (key, x) != ("network", DEFAULT_NETWORK)}

    @property
    def attributes(self) -> dict[str, Any]:
        """What every result records of it, as text and numbers."""
        return dict(self)


def physics_in_words(attributes: dict[str, Any]) -> str:
    """`Physics.attributes` for a caption."""
    network = "" if attributes["network"] == DEFAULT_NETWORK else ", full network"
    lifetime = f"τ_n = {attributes['tau_n']:g} ± {attributes['sigma_tau_n']:g} s"
    return f"{attributes['rates']} rates{network}, {lifetime}"

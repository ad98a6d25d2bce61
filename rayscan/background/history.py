"""What nucleosynthesis needs to know of the universe, whatever computed it."""

from typing import NamedTuple

from rayscan.common.arrays import Floats


class ThermalHistory(NamedTuple):
    """The expansion and the neutrinos, at the nodes of the temperature grid."""

    halvings: int
    """Of that grid"""
    log_t_ratio: Floats
    """ln(Tν / Tγ)"""
    degeneracy: Floats
    """μν / Tν, the same for neutrinos and antineutrinos"""
    duration: Floats
    """dt/dstep [s]"""
    compression: Floats
    """(a Tγ / T_CMB)⁻³, with a = 1 today: how much denser baryons are than Tγ³ alone implies"""

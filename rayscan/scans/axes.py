"""The box of a scan, and how it maps onto the refinement's unit square."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from rayscan.common.arrays import Floats
from rayscan.common.errors import InputError
from rayscan.common.ranges import Range
from rayscan.common.schema import Table
from rayscan.likelihood.profile import LEVELS, baryon_nodes
from rayscan.models.parameters import BARYON_DENSITY, DELTA_N_NU, M_CHI
from rayscan_engine.lattice import Lattice

# Contours run mostly along m_chi, in a band that is thin in ΔNν.
_SEEDS_PER_DECADE, _FEWEST_MASS_SEEDS, _RADIATION_SEEDS = 2, 4, 16


def _interval(supported: Range) -> BeforeValidator:
    def parse(given: Any) -> tuple[float, float]:
        ends = supported.check(given)
        if ends.shape not in {(), (1,), (2,)}:
            raise InputError(f"Give [lowest, highest], or one value to fix it, not {given!r:.60}.")
        low, high = np.broadcast_to(ends, 2).tolist()
        if low > high:
            raise InputError(f"The range [{low:g}, {high:g}] is reversed. Put the lower end first.")
        if 0 < high - low < 1e-6 * high:
            raise InputError(f"The range [{low}, {high}] is too narrow. Give one value to fix it.")
        return low, high

    return BeforeValidator(parse)


class Axes(Table):
    """The ends of each axis. They are equal if it is fixed."""

    m_chi: Annotated[tuple[float, float], _interval(M_CHI)] = (0.1, 100.0)
    delta_n_nu: Annotated[tuple[float, float], _interval(DELTA_N_NU)] = (0.0, 8.0)
    omega_b_h2: Annotated[tuple[float, float], _interval(BARYON_DENSITY)] = (0.0218, 0.0226)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.lattice.free.any():
            raise InputError(
                "m_chi and delta_n_nu are both fixed. Give one a range, or use `rayscan predict`."
            )
        return self

    @property
    def decades(self) -> float:
        """The width of the box in log₁₀ m_chi."""
        return math.log10(self.m_chi[1] / self.m_chi[0])

    @property
    def lattice(self) -> Lattice:
        """The lattice over (log m_chi, ΔNν). Stores rely on it: their keys mean nothing else."""
        along_mass = max(math.ceil(_SEEDS_PER_DECADE * self.decades - 1e-9), _FEWEST_MASS_SEEDS)
        radiation_is_free = self.delta_n_nu[0] < self.delta_n_nu[1]
        return Lattice((along_mass * (self.decades > 0), _RADIATION_SEEDS * radiation_is_free))

    @property
    def lattice_without_radiation(self) -> Lattice | None:
        """The line ΔNν = 0, if the box holds one."""
        has_line = self.delta_n_nu[0] == 0 and self.decades > 0
        return Lattice((self.lattice.seeds[0], 0)) if has_line else None

    @property
    def baryon_nodes(self) -> Floats:
        """The values of Ω_b h² at which each point is solved."""
        return baryon_nodes(*self.omega_b_h2)

    def mass(self, x: Floats) -> Floats:
        """m_chi at places from 0 to 1. Rounding keeps powers of ten, and the ends, exact."""
        low, high = self.m_chi
        inner = 10 ** np.round(math.log10(low) + x * self.decades, 13)
        return np.select([x == 0, x == 1], [low, high], inner)

    def radiation(self, y: Floats) -> Floats:
        """ΔNν at places from 0 to 1."""
        return np.interp(y, [0, 1], self.delta_n_nu)

    def places(self, m_chi: Floats, delta_n_nu: Floats) -> Floats:
        """The places, by [place, axis], of every pair of these values."""
        x = np.interp(np.log(m_chi), np.log(self.m_chi), [0, 1])
        y = np.interp(delta_n_nu, self.delta_n_nu, [0, 1])
        return (
            np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2) * self.lattice.free
        )


def levels(lattice: Lattice) -> tuple[float, float]:
    """Δχ² for 68% and 95% confidence on the free axes of a lattice."""
    return LEVELS[int(lattice.free.sum())]

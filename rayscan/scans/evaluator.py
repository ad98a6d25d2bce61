"""What a worker does. The driver pickles it, and so need not load numba."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rayscan.arrays import Floats
from rayscan.constants import OMEGA_B_H2
from rayscan.models import DarkSector
from rayscan.predictions.physics import Physics
from rayscan.scans.provenance import code_identity, physics_identity


class Batch(NamedTuple):
    """Points of one model."""

    model: DarkSector
    m_chi: Floats
    delta_n_nu: Floats


Result = tuple[dict[str, Floats], dict[int, str]]
"""Predictions, and the reasons of the points that failed."""


@dataclass(frozen=True)
class Evaluator:
    """Predicts batches at these values of Ω_b h²."""

    physics: Physics
    omega_b_h2: Floats

    def fingerprint(self) -> dict[str, str]:
        """The code and data of the installation where this runs."""
        return code_identity() | physics_identity(self.physics.rates)

    def prepare(self) -> None:
        """Load the kernels, and build the tables by solving a point."""
        from rayscan.predictions.solver import Solver, warm_up

        warm_up()
        Solver(DarkSector(), self.physics).solve(1.0, 0.0, np.array([OMEGA_B_H2]))

    def __call__(self, batch: Batch) -> Result:
        from rayscan.predictions.solver import Solver

        solver = Solver(batch.model, self.physics)
        return solver.predict(batch.m_chi, batch.delta_n_nu, self.omega_b_h2)

"""What a worker does. The driver pickles it, and so need not load numba."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rayscan.common.arrays import Floats
from rayscan.models.constants import OMEGA_B_H2
from rayscan.models.sectors import DarkSector
from rayscan.predictions.physics import Physics
from rayscan.predictions.variables import predicted
from rayscan.scans.provenance import code_identity, physics_identity
from rayscan.scans.settings import Settings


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

    @classmethod
    def of(cls, settings: Settings) -> "Evaluator":
        """The evaluator for all the models of a scan."""
        return cls(settings.physics, settings.axes.baryon_nodes)

    def fingerprint(self) -> dict[str, str]:
        """The code and data of the installation where this runs."""
        return code_identity() | physics_identity(self.physics)

    def prepare(self) -> None:
        """Load the kernels, and build the tables by solving a point."""
        from rayscan.predictions.solver import Solver, warm_up

        warm_up()
        Solver(DarkSector(), self.physics).solve({"delta_n_nu": 0.0}, np.array([OMEGA_B_H2]))

    def __call__(self, batch: Batch) -> Result:
        from rayscan.predictions.solver import Solver

        solver = Solver(batch.model, self.physics)
        points = {"m_chi": batch.m_chi, "delta_n_nu": batch.delta_n_nu}
        values, _, reasons = solver.predict(points, self.omega_b_h2)
        return {name: values[name] for name in predicted(self.physics)}, reasons

"""What a worker does. The driver pickles it, and so need not load numba."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rayscan.common.arrays import Floats
from rayscan.common.numerics.kernel_cache import is_compiled
from rayscan.models.parameters import BARYON_DENSITY, DELTA_N_NU
from rayscan.models.sectors import DarkSector
from rayscan.predictions.physics import Physics
from rayscan.predictions.variables import FAILED, OK, WITHOUT_BARYONS, Results
from rayscan.scans.profiling import Nodes
from rayscan.scans.provenance import code_identity, physics_identity
from rayscan.scans.settings import Settings


class Batch(NamedTuple):
    """Points of one model."""

    model: DarkSector
    points: dict[str, Floats]
    """The parameters that have no nodes"""


class Result(NamedTuple):
    """A batch's rows of the store."""

    columns: dict[str, np.ndarray]
    standard: dict[str, Floats]
    """Standard cosmology's predictions. They come along so that analysis needs no compiler."""


def standard_predictions(physics: Physics, omega_b_h2: Floats) -> dict[str, Floats]:
    """No dark sector and no dark radiation, as one point with these nodes."""
    from rayscan.predictions.solver import Solver, warm_up

    warm_up()
    return Solver(DarkSector(), physics).predict({DELTA_N_NU.name: np.zeros(1)}, omega_b_h2).values


@dataclass(frozen=True)
class Evaluator:
    """Predicts batches at all combinations of the nodes."""

    physics: Physics
    nodes: Nodes
    baryons: Floats
    """Nodes in the range of Ω_b h², even if it is refined"""
    variables: tuple[str, ...]
    with_mediator: tuple[DarkSector, ...]
    """One such model, if the scan has any: they need kernels of their own"""

    @classmethod
    def of(cls, settings: Settings) -> "Evaluator":
        """The evaluator for all the models of a scan."""
        from rayscan.scans.record import stored_predictions  # workers can do without xarray

        box, variables = settings.box, tuple(stored_predictions(settings))
        baryons = box.nodes_of(BARYON_DENSITY.name)
        with_mediator = [model for model in settings.models.values() if model.mediator]
        return cls(settings.physics, box.nodes, baryons, variables, tuple(with_mediator[:1]))

    def fingerprint(self) -> dict[str, str]:
        """The code and data of the installation where this runs."""
        return code_identity() | physics_identity(self.physics)

    def is_compiled(self) -> bool:
        """Whether all the kernels that it needs are on disk."""
        return is_compiled() and (not self.with_mediator or is_compiled("mediator kernels"))

    def prepare(self) -> None:
        """Load the kernels, and build the tables by solving a point."""
        from rayscan.predictions.solver import warm_up

        warm_up(self.with_mediator)
        self._standard  # noqa: B018

    def __call__(self, batch: Batch) -> Result:
        from rayscan.predictions.solver import Solver

        # Each point becomes a row for each combination of the nodes that change the background.
        backgrounds = self.nodes.backgrounds
        count = len(next(iter(batch.points.values())))
        shape = (count, *map(len, backgrounds.values()))
        point, *indices = np.indices(shape).reshape(len(shape), -1)
        rows = {name: values[point] for name, values in batch.points.items()}
        at_nodes = {name: x[i] for (name, x), i in zip(backgrounds.items(), indices, strict=True)}
        if BARYON_DENSITY.name in rows:
            baryons, along_baryons = rows.pop(BARYON_DENSITY.name)[:, None], ()
        else:
            baryons, along_baryons = self.baryons, self.baryons.shape
        results = Solver(batch.model, self.physics).predict(rows | at_nodes, baryons)
        columns = {
            name: results.values[name].reshape(
                shape + along_baryons * (name not in WITHOUT_BARYONS)
            )
            for name in self.variables
        }
        return Result(columns | _outcomes(results, point, at_nodes), self._standard)

    @functools.cached_property
    def _standard(self) -> dict[str, Floats]:
        return standard_predictions(self.physics, self.baryons)


def _outcomes(
    results: Results, point: np.ndarray, at_nodes: dict[str, Floats]
) -> dict[str, np.ndarray]:
    """A point is ok if all its rows are. A failure counts before a row that is out of range."""
    status = np.full(point[-1] + 1, OK, dtype=np.int8)
    reason = np.full(len(status), "", dtype=np.dtypes.StringDType())
    for row, why in results.reasons.items():
        if status[point[row]] not in (FAILED, results.status[row]):
            node = "".join(f" at {name} = {values[row]:g}" for name, values in at_nodes.items())
            status[point[row]], reason[point[row]] = results.status[row], why + node
    return {"status": status, "reason": reason}

"""Predictions for samplers, which roam: NaN where there is none, and each caveat said once."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rayscan.common.errors import InputError, RayscanWarning
from rayscan.common.names import suggest
from rayscan.models.mediators import FLAGS, flag_names
from rayscan.models.parameters import BARYON_DENSITY, M_CHI
from rayscan.models.sectors import DarkSector
from rayscan.predictions.physics import Physics
from rayscan.predictions.solver import Solver, warm_up
from rayscan.predictions.variables import FAILED, OK, OUT_OF_RANGE, predicted

_BATCH = 1024  # points solved before their ensembles are reduced, which bounds the memory
_CUT = "They get no likelihood, which cuts the posterior as a prior would: no data exclude them."


class Predictor:
    """One model with its physics, at any values of its parameters."""

    def __init__(self, model: DarkSector, physics: Physics) -> None:
        self.model, self.physics, self.parameters = model, physics, model.parameters
        self._defaults = {x: p.default for x, p in self.parameters.items() if p.default is not None}
        self._solver = Solver(model, physics)
        self._said: set[object] = set()
        warm_up()  # before a pool of processes would each compile the kernels

    def __call__(self, given: Mapping[str, ArrayLike]) -> dict[str, Any]:
        """The predictions, `omega_b_h2`, `flags` and `status`, in the shape of the values."""
        warm_up()
        values = self._complete(given)
        if all(isinstance(value, float) for value in values.values()):
            return self._at_one(values)
        arrays = [self.parameters[name].numbers(value) for name, value in values.items()]
        try:
            arrays = list(np.broadcast_arrays(*arrays))
        except ValueError:
            shapes = ", ".join(f"{name} {np.shape(x)}" for name, x in values.items() if np.ndim(x))
            raise InputError(f"The shapes do not broadcast: {shapes}. Make them match.") from None
        results = self._at_many({name: x.ravel() for name, x in zip(values, arrays, strict=True)})
        return {name: column.reshape(arrays[0].shape)[()] for name, column in results.items()}

    def _complete(self, given: Mapping[str, Any]) -> dict[str, Any]:
        values = {}
        for name, value in (self._defaults | dict(given)).items():
            if name in self.parameters:
                values[name] = float(value) if type(value) is int else value
            elif name != M_CHI.name:
                choice = suggest(name, self.parameters)
                raise InputError(f"{self.model.name!r} has no parameter {name!r}. {choice}")
        for name in self.parameters.keys() - values.keys():
            missing = self.parameters[name].long_name
            raise InputError(f"The model {self.model.name!r} needs a {missing}. Give {name}.")
        return values

    def _at_one(self, point: dict[str, float]) -> dict[str, Any]:
        """Spares a sampler that asks point by point the cost of arrays."""
        if not all(p.low <= point[name] <= p.high for name, p in self.parameters.items()):
            results = self._at_many({name: np.array([value]) for name, value in point.items()})
        else:
            results = self._solve({name: np.array([value]) for name, value in point.items()})
        return {name: column.item() for name, column in results.items()}

    def _at_many(self, points: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        inside = np.ones(len(points[BARYON_DENSITY.name]), dtype=bool)
        for name, parameter in self.parameters.items():
            holds = parameter.holds(points[name])
            if parameter.soft and not holds.all():
                self._say(
                    name, f"{name} is supported {parameter.span}, and points lie beyond. {_CUT}"
                )
            inside &= holds

        names = [*predicted(self.physics, all_errors=True), BARYON_DENSITY.name]
        results = {name: np.full(len(inside), math.nan) for name in names}
        results["flags"] = np.zeros(len(inside), dtype=np.int8)
        results["status"] = np.full(len(inside), OUT_OF_RANGE, dtype=np.int8)
        rows = np.flatnonzero(inside)
        for start in range(0, len(rows), _BATCH):
            batch = rows[start : start + _BATCH]
            solved = self._solve({name: x[batch] for name, x in points.items()})
            for name, column in results.items():
                column[batch] = solved[name].ravel()
        return results

    def _solve(self, points: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        baryons = points.pop(BARYON_DENSITY.name)
        values, status, reasons = self._solver.predict(points, baryons[:, None])
        for index, reason in reasons.items():
            if status[index] == FAILED:
                self._say(FAILED, f"The solver fails at some points: {reason}. {_CUT}")
            elif self.model.mediator:
                self._say(OUT_OF_RANGE, f"Some points are out of range: {reason}. {_CUT}")
        if self.model.mediator:
            for name in flag_names(int(np.bitwise_or.reduce(values["flags"][status == OK]))):
                self._say(name, f"{name}, at some points: {FLAGS[name]}")
        return values | {BARYON_DENSITY.name: baryons, "status": status}

    def _say(self, topic: object, message: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            warnings.warn(message, RayscanWarning, stacklevel=2)

"""The joint χ² of several data sets (arXiv:2109.03246, Appendix B), as a vector of residuals."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rayscan.common.arrays import Floats
from rayscan.likelihood.helium import mass_fraction, mass_fraction_slope
from rayscan.likelihood.measurements import Measurement
from rayscan.predictions.variables import ABUNDANCES, covariance_name


class Likelihood:
    """Independent measurements, plus one theory error that those which take it share.

    The residuals are whitened, so that χ² is the sum of their squares. They are also rotated, so
    that the theory covariance of the abundances, which changes from point to point, enters only
    the first few. A store retraces its refinement from them, so that rotation must not change.
    """

    def __init__(self, measurements: Sequence[Measurement]) -> None:
        rows = [(name, data) for data in measurements for name in data.observables]
        self._observables = [(name, name == "y_p" and data.helium == "mass") for name, data in rows]
        self._mean = np.concatenate([data.mean for data in measurements])
        self.size = max(len(rows), 2)

        whitening = np.zeros((self.size, len(rows)))
        start = 0
        for data in measurements:
            block = slice(start, start := start + len(data.mean))
            whitening[block, block] = np.linalg.inv(np.linalg.cholesky(data.matrix))

        uncertain = {name for name, data in rows if data.has_theory_error}
        abundances = [x for x in ABUNDANCES if x in uncertain or x in ("y_p", "d_h")]
        theory = np.array([[_response(*row, x) for x in abundances] for row in rows])
        rotation, triangle = np.linalg.qr(whitening @ theory, mode="complete")
        self._whitening = rotation.T @ whitening
        self._rank = int(np.flatnonzero(triangle.any(axis=1)).max(initial=-1)) + 1
        self._weights = _weights(triangle[: self._rank], abundances)

        read = dict.fromkeys([*(name for name, _ in rows), *self._weights])
        self.needs: tuple[str, ...] = tuple(name for name in read if name != "omega_b_h2")
        """The predictions that it reads"""

    def residuals(self, values: Mapping[str, Floats]) -> Floats:
        """Residuals by [..., component], from `omega_b_h2` and the `needs`, which broadcast."""
        shape = np.broadcast(values["omega_b_h2"], *(values[x] for x in self.needs)).shape
        predicted = np.stack([np.broadcast_to(x, shape) for x in self._predicted(values)], axis=-1)
        residuals = (predicted - self._mean) @ self._whitening.T
        self._add_theory_error([residuals[..., i] for i in range(self._rank)], values)
        return residuals

    def chi2(self, values: Mapping[str, float]) -> float:
        """χ² of one point, without the cost of arrays."""
        residuals = self._whitening.dot(self._predicted(values) - self._mean).tolist()
        self._add_theory_error(residuals, values)
        return math.hypot(*residuals) ** 2

    def _predicted(self, values: Mapping[str, Any]) -> list[Any]:
        return [mass_fraction(values[x]) if mass else values[x] for x, mass in self._observables]

    def _add_theory_error(self, residuals: list[Any], values: Mapping[str, Any]) -> None:
        """Whiten the first few again, in place, for their covariance 1 + R C Rᵀ = L Lᵀ."""
        theory = [
            (weights, values[name] ** 2 if name.startswith("sigma") else values[name])
            for name, weights in self._weights.items()
        ]
        lower: dict[tuple[int, int], Any] = {}
        for i in range(self._rank):
            for j in range(i + 1):
                entry = float(i == j)
                for weights, value in theory:
                    entry = entry + weights[i][j] * value
                for k in range(j):
                    entry = entry - lower[i, k] * lower[j, k]
                if j < i:
                    lower[i, j] = entry / lower[j, j]
                    residuals[i] -= lower[i, j] * residuals[j]
            lower[i, i] = entry**0.5
            residuals[i] /= lower[i, i]


def _response(observable: str, data: Measurement, abundance: str) -> float:
    """How far an observable of a data set moves with the theory error of an abundance."""
    if observable != abundance or not data.has_theory_error:
        return 0.0
    by_mass = observable == "y_p" and data.helium == "mass"
    return mass_fraction_slope(data.marginals["y_p"][0]) if by_mass else 1.0


def _weights(triangle: Floats, abundances: list[str]) -> dict[str, list[list[float]]]:
    """What multiplies each element of the theory covariance C in R C Rᵀ."""
    columns = [(name, r) for name, r in zip(abundances, triangle.T, strict=True) if r.any()]
    return {
        covariance_name(x, y): (np.outer(r, s) + (x != y) * np.outer(s, r)).tolist()
        for (x, r), (y, s) in itertools.combinations_with_replacement(columns, 2)
    }

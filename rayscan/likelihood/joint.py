"""The joint χ² of several data sets (arXiv:2109.03246, Appendix B), as a vector of residuals."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from rayscan.common.arrays import Floats
from rayscan.likelihood.helium import mass_fraction, mass_fraction_slope
from rayscan.likelihood.measurements import Measurement
from rayscan.predictions.variables import ABUNDANCES, covariance_name

NEEDS = ("n_eff", "y_p", "d_h", "sigma_y_p", "sigma_d_h", "cov_y_p_d_h")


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
        self._terms = _theory_terms(triangle[: len(abundances)], abundances)

        errors = [name for terms in self._terms.values() for name in terms]
        read = dict.fromkeys([*(name for name, _ in rows), *errors])
        self.needs: tuple[str, ...] = tuple(name for name in read if name != "omega_b_h2")
        """The predictions that it reads"""

    def residuals(self, values: Mapping[str, Floats]) -> Floats:
        """Residuals by [..., component], from `omega_b_h2` and the `needs`, which broadcast."""
        shape = np.broadcast(values["omega_b_h2"], *(values[x] for x in self.needs)).shape
        predicted = np.empty((*shape, len(self._mean)))
        for row, (name, by_mass) in enumerate(self._observables):
            predicted[..., row] = mass_fraction(values[name]) if by_mass else values[name]
        residuals = (predicted - self._mean) @ self._whitening.T

        # Whiten the first few again, by Cholesky's elimination: their covariance is 1 + R C Rᵀ.
        covariance = {
            (i, j): sum(
                (weight * values[x] ** power for x, (weight, power) in terms.items()), float(i == j)
            )
            for (i, j), terms in self._terms.items()
        }
        for i, j in covariance:
            if i < j:
                share = covariance[i, j] / covariance[i, i]
                residuals[..., j] -= share * residuals[..., i]
                for k in (k for row, k in covariance if row == j):
                    covariance[j, k] = covariance[j, k] - share * covariance[i, k]
        for i in (i for i, j in covariance if i == j):
            residuals[..., i] /= np.sqrt(covariance[i, i])
        return residuals


def _response(observable: str, data: Measurement, abundance: str) -> float:
    """How far an observable of a data set moves with the theory error of an abundance."""
    if observable != abundance or not data.has_theory_error:
        return 0.0
    by_mass = observable == "y_p" and data.helium == "mass"
    return mass_fraction_slope(data.marginals["y_p"][0]) if by_mass else 1.0


def _theory_terms(
    triangle: Floats, abundances: list[str]
) -> dict[tuple[int, int], dict[str, tuple[float, int]]]:
    """R C Rᵀ by (row, column) of its upper half: the weight and power of each variable of C."""
    columns = [(name, r) for name, r in zip(abundances, triangle.T, strict=True) if r.any()]
    weights = {
        (covariance_name(x, y), 2 if x == y else 1): np.outer(r, s) + (x != y) * np.outer(s, r)
        for (x, r), (y, s) in itertools.combinations_with_replacement(columns, 2)
    }
    rows = np.flatnonzero(triangle.any(axis=1)).tolist()
    return {
        (i, j): {name: (float(w[i, j]), power) for (name, power), w in weights.items() if w[i, j]}
        for i, j in itertools.combinations_with_replacement(rows, 2)
    }

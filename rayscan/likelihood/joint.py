"""The joint χ² of several data sets (arXiv:2109.03246, Appendix B), as a vector of residuals."""

from collections.abc import Mapping, Sequence

import numpy as np

from rayscan.common.arrays import Floats
from rayscan.likelihood.measurements import Measurement

NEEDS = ("n_eff", "y_p", "d_h", "sigma_y_p", "sigma_d_h", "cov_y_p_d_h")


class Likelihood:
    """Independent measurements, plus one theory error that those which take it share.

    The residuals are whitened, so that χ² is the sum of their squares. They are also rotated, so
    that the theory covariance of (Y_P, D/H), which changes from point to point, enters only the
    first two.
    """

    def __init__(self, measurements: Sequence[Measurement]) -> None:
        self._observables = [name for data in measurements for name in data.observables]
        self._mean = np.concatenate([data.mean for data in measurements])
        self.needs: tuple[str, ...] = NEEDS
        """The predictions that it reads"""
        self.size = max(len(self._mean), 2)

        whitening = np.zeros((self.size, len(self._mean)))
        theory = np.zeros((len(self._mean), 2))
        start = 0
        for data in measurements:
            block = slice(start, start := start + len(data.mean))
            whitening[block, block] = np.linalg.inv(np.linalg.cholesky(data.matrix))
            if data.has_theory_error:
                theory[block] = [(name == "y_p", name == "d_h") for name in data.observables]
        rotation, triangle = np.linalg.qr(whitening @ theory, mode="complete")
        self._whitening, self._theory = rotation.T @ whitening, triangle[:2]

    def residuals(self, values: Mapping[str, Floats]) -> Floats:
        """Residuals by [..., component], from `omega_b_h2` and the `needs`, which broadcast."""
        *columns, _ = np.broadcast_arrays(*(values[x] for x in self._observables), values["y_p"])
        residuals = (np.stack(columns, axis=-1) - self._mean) @ self._whitening.T

        # The covariance of the first two is 1 + R C Rᵀ, with R triangular and C the theory's.
        (a, b), (_, c) = self._theory
        helium, deuterium = values["sigma_y_p"] ** 2, values["sigma_d_h"] ** 2
        cross = values["cov_y_p_d_h"]
        first = 1 + a * a * helium + 2 * a * b * cross + b * b * deuterium
        mixed = c * (a * cross + b * deuterium)
        second = 1 + c * c * deuterium
        residuals[..., 1] -= mixed / first * residuals[..., 0]
        residuals[..., 1] /= np.sqrt(second - mixed**2 / first)
        residuals[..., 0] /= np.sqrt(first)
        return residuals

import numpy as np
import pytest
from scipy.linalg import block_diag

import rayscan
from rayscan.likelihood.joint import Likelihood
from rayscan.likelihood.measurements import built_in

MODEL = rayscan.dark_photon("dirac")
DATA = built_in()


def predictions(m_chi, delta_n_nu, baryons):
    point = rayscan.predict(MODEL, [m_chi], delta_n_nu, baryons)
    return {name: values.values for name, values in point.items()}


def textbook_chi2(names, m_chi, delta_n_nu, omega_b_h2):
    point = rayscan.predict(MODEL, m_chi, delta_n_nu, omega_b_h2)
    sets = [DATA[name] for name in names]
    rows = [(x, data.has_theory_error) for data in sets for x in data.observables]
    theory = {
        ("y_p", "y_p"): point.sigma_y_p**2,
        ("d_h", "d_h"): point.sigma_d_h**2,
        ("y_p", "d_h"): point.cov_y_p_d_h,
        ("d_h", "y_p"): point.cov_y_p_d_h,
    }
    added = [[float(theory.get((x, y), 0)) * a * b for y, b in rows] for x, a in rows]
    covariance = block_diag(*(data.matrix for data in sets)) + added
    offset = [point[x].item() for x, _ in rows] - np.concatenate([data.mean for data in sets])
    return offset @ np.linalg.solve(covariance, offset)


@pytest.mark.parametrize(
    "data", ["planck+bbn", "simons", "pdg-2025", "cmb-s4+lbt-2026+pdg-2025", "bbn+pdg-2025+planck"]
)
def test_the_residuals_square_to_the_textbook_chi2(data):
    names, baryons = data.split("+"), np.array([0.021])
    likelihood = Likelihood([DATA[name] for name in names])
    residuals = likelihood.residuals(predictions(4.0, 0.8, baryons) | {"omega_b_h2": baryons})
    assert np.square(residuals).sum() == pytest.approx(textbook_chi2(names, 4.0, 0.8, 0.021), 1e-9)


def test_the_built_in_errors_are_the_published_ones():
    assert np.sqrt(DATA["planck"].matrix[1, 1]) == pytest.approx(0.286, abs=5e-4)
    assert DATA["cmb-s4"].matrix[1, 2] == pytest.approx(-0.84 * 0.081 * 0.0043)

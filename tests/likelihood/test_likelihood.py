import camb.bbn
import numpy as np
import pytest
from scipy.linalg import block_diag

import rayscan
from rayscan.likelihood.joint import Likelihood
from rayscan.likelihood.measurements import built_in, overlap_warning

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


def chi2_of(table, **point):
    log_like = rayscan.log_likelihood(MODEL, "mine", config={"data": {"mine": table}})
    return -2 * log_like(m_chi=100, **point)


def test_each_data_set_has_its_helium_convention():
    y_p = rayscan.predict(MODEL, 100).y_p.item()
    table = {"observables": ["y_p"], "mean": [y_p], "sigma": [0.0013]}
    assert chi2_of(table) == pytest.approx(0, abs=1e-12)
    assert chi2_of(table | {"helium": "mass"}) == pytest.approx(1, abs=0.1)  # a whole σ
    by_mass = camb.bbn.ypBBN_to_yhe(y_p)
    assert chi2_of(table | {"helium": "mass", "mean": [by_mass]}) < 0.01**2


def test_helium_3_and_lithium_take_their_theory_covariance():
    point = rayscan.predict(MODEL, 100)
    names, mean, sigma = ["d_h", "he3_h", "li7_h"], [2.5e-5, 1.1e-5, 4e-10], [3e-7, 2e-7, 3e-11]
    shifts = rayscan.error_budget(MODEL, 100)[[f"shift_{x}" for x in names]].to_array().values
    offset = point[names].to_array().values - mean
    expected = offset @ np.linalg.solve(np.diag(sigma) ** 2 + shifts @ shifts.T, offset)
    assert chi2_of({"observables": names, "mean": mean, "sigma": sigma}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("data", "overlap"),
    [
        ("planck+bbn+lbt-2026+pdg-2025", True),
        ("bbn+cooke-2018", True),
        ("kislitsyn-2024+pdg-2025", True),
        ("planck+planck-n-eff", True),
        ("planck+empress-2025+kislitsyn-2024", False),
    ],
)
def test_data_sets_know_which_others_they_overlap(data, overlap):
    assert bool(overlap_warning(data.split("+"), DATA)) == overlap


def test_data_sets_are_joined_by_plus():
    with pytest.raises(rayscan.InputError, match=r"as in 'planck\+bbn'"):
        rayscan.log_likelihood(MODEL, "planck,bbn")

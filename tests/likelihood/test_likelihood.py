import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize_scalar

import rayscan
from rayscan.likelihood.joint import Likelihood
from rayscan.likelihood.measurements import Measurement, built_in
from rayscan.likelihood.profile import baryon_nodes, profile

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


@pytest.mark.parametrize("ends", [(0.0218, 0.0226), (0.020, 0.024), (0.015, 0.03), (0.005, 0.05)])
@pytest.mark.parametrize(
    ("data", "m_chi", "delta_n_nu"), [("planck+bbn", 8, 0.4), ("cmb-s4+bbn", 9, 0.4), ("bbn", 3, 0)]
)
def test_the_profile_matches_direct_minimisation_over_any_range(ends, data, m_chi, delta_n_nu):
    names, nodes = data.split("+"), baryon_nodes(*ends)
    fit = profile(
        Likelihood([DATA[x] for x in names]), predictions(m_chi, delta_n_nu, nodes), nodes
    )
    direct = minimize_scalar(
        lambda omega: textbook_chi2(names, m_chi, delta_n_nu, omega),
        bounds=ends,
        options={"xatol": 1e-10},
    )
    assert np.linalg.norm(fit.residuals) == pytest.approx(np.sqrt(direct.fun), abs=1e-3)
    assert fit.omega_b_h2.item() == pytest.approx(direct.x, rel=1e-4)
    assert (fit.forgone.item() > 0) == any(np.isclose(direct.x, ends, rtol=1e-5))


def test_the_papers_range_takes_three_round_nodes():
    assert baryon_nodes(0.0218, 0.0226).tolist() == [0.0218, 0.0222, 0.0226]


def test_data_that_ignore_the_baryon_density_do_not_push_it_to_an_end():
    only_n_eff = Measurement.parse({"observables": ["n_eff"], "mean": [3.0], "sigma": [0.1]})
    nodes = baryon_nodes(0.0218, 0.0226)
    values = predictions(2.0, 0.0, nodes)
    fit = profile(Likelihood([only_n_eff]), values, nodes)
    assert np.linalg.norm(fit.residuals) == pytest.approx(abs(values["n_eff"].item() - 3) / 0.1)
    assert fit.forgone.item() == 0


def test_the_built_in_errors_are_the_published_ones():
    assert np.sqrt(DATA["planck"].matrix[1, 1]) == pytest.approx(0.286, abs=5e-4)
    assert DATA["cmb-s4"].matrix[1, 2] == pytest.approx(-0.84 * 0.081 * 0.0043)

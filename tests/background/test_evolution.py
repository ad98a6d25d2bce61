import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import rayscan
from rayscan import DarkSector, Species, dark_photon
from support import model_of, reference


@pytest.mark.parametrize("spin", ["none", "complex-scalar"])
def test_histories_match_the_independent_ones(spin):
    rows = reference("histories").query("spin == @spin")
    first = next(rows.itertuples())
    history = rayscan.history(*model_of(first), first.delta_n_nu)
    history[["n_to_p", "p_to_n"]] *= history.tau_n
    for name in ("t_nu", "time", "scale_factor", "n_to_p", "p_to_n"):
        known = rows.dropna(subset=name)
        warm = history[name].sel(t_gamma=slice(None, 0.9 * known.t_gamma.min())).sortby("t_gamma")
        ours = np.exp(CubicSpline(np.log(warm.t_gamma), np.log(warm))(np.log(known.t_gamma)))
        np.testing.assert_allclose(ours, known[name], rtol=2e-5, err_msg=name)


def test_the_scale_factor_grows_at_the_hubble_rate():
    history = rayscan.history(dark_photon("dirac"), 0.3, 2.0)
    log_time = np.log(history.time)
    slope = CubicSpline(log_time, np.log(history.scale_factor))(log_time, 1)
    np.testing.assert_allclose(slope, history.hubble * history.time, rtol=1e-5)


@pytest.mark.parametrize(
    ("species", "m_chi", "nudec_bsm"),
    [
        ([], None, 3.04527),
        ([Species("vector")], 5, 2.26823),
        ([Species("dirac", coupling="neutrinos")], 10, 3.46365),
    ],
)
def test_n_eff_matches_nudec_bsm(species, m_chi, nudec_bsm):
    assert rayscan.predict(DarkSector(species), m_chi).n_eff == pytest.approx(nudec_bsm, abs=3e-5)


@pytest.mark.parametrize(
    ("model", "heating"),
    [
        (dark_photon("complex-scalar"), 11 / 2 / (11 / 2 + 2 + 3)),
        (dark_photon("dirac", 1), 11 / 2 / (11 / 2 + 3.5 + 3)),
        (DarkSector([Species("majorana", coupling="neutrinos")]), 1 + 1.75 / 5.25),
    ],
)
def test_light_species_give_n_eff_by_counting_degrees_of_freedom(model, heating):
    counted = 3 * heating ** (4 / 3) * (1 + 1.5 / 3)
    at_once = rayscan.instantaneous_n_eff(model, 0.01, 1.5, t_decoupling=50)
    assert at_once == pytest.approx(counted, rel=1e-4)
    # Incomplete decoupling and QED add 1.5% in standard cosmology, and no more here.
    assert rayscan.predict(model, 0.01, 1.5).n_eff == pytest.approx(counted, rel=0.015)


def test_instantaneous_decoupling_follows_the_numerical_solution():
    model, masses = dark_photon("complex-scalar"), np.geomspace(0.1, 100, 20)
    numerical = rayscan.predict(model, masses).n_eff
    np.testing.assert_allclose(rayscan.instantaneous_n_eff(model, masses), numerical, rtol=0.04)


def test_dark_radiation_ends_up_as_the_asked_number_of_flavours():
    late = rayscan.history(dark_photon("dirac"), 6.0, 7.0).isel(t_gamma=-1)
    energy = 3 * (late.hubble * 6.582119569e-22) ** 2 / (8 * np.pi * 6.70883e-45)
    flavours = (energy / (np.pi**2 / 15) - late.t_gamma**4) / (7 / 8 * late.t_nu**4)
    assert flavours == pytest.approx(3 + 7, rel=5e-5)

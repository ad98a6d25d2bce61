import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import rayscan
from rayscan import DarkSector, InputError, Species, dark_photon, predict
from rayscan.models.species import COUPLINGS, SPINS

DIRAC = dark_photon("dirac")
spins, couplings, ratios = st.sampled_from([*SPINS]), st.sampled_from(COUPLINGS), st.floats(0.1, 20)
species_lists = st.lists(st.builds(Species, spins, ratios, couplings), max_size=5)
points = st.tuples(st.floats(-2, 2).map(lambda x: 10**x), st.floats(0, 20), st.floats(0.005, 0.05))


def assert_alike(species, others, point, rtol):
    first, second = (predict(DarkSector(x), *point) for x in (species, others))
    xr.testing.assert_allclose(first, second, rtol=rtol, atol=0)


@given(species_lists, st.randoms(), points)
def test_the_order_of_species_is_irrelevant(species, random, point):
    assert_alike(species, random.sample(species, len(species)), point, rtol=0)


@given(species_lists, ratios, couplings, points)
def test_two_real_scalars_equal_one_complex_scalar(species, ratio, coupling, point):
    real, complex_ = (Species(spin, ratio, coupling) for spin in ("real-scalar", "complex-scalar"))
    assert_alike([*species, real, real], [*species, complex_], point, rtol=1e-5)


@given(species_lists, spins, couplings, st.floats(2e3, 1e30), points)
def test_a_very_heavy_species_changes_nothing(species, spin, coupling, mass, point):
    assert_alike([*species, Species(spin, mass / point[0], coupling)], species, point, rtol=1e-5)


def test_heavy_dark_matter_gives_standard_cosmology():
    heavy, standard = predict(DIRAC, 300.0), predict(DarkSector())
    xr.testing.assert_allclose(
        heavy.drop_vars("m_chi"), standard.drop_vars("m_chi"), rtol=1e-5, atol=0
    )


def test_each_array_becomes_a_dimension():
    grid = predict(DIRAC, [1, 5], [0, 1, 2], [0.02, 0.03])
    assert grid.d_h.dims == ("m_chi", "delta_n_nu", "omega_b_h2")
    assert grid.n_eff.dims == ("m_chi", "delta_n_nu")
    alone = predict(DIRAC, 5, 1, 0.02)
    xr.testing.assert_identical(grid.sel(m_chi=5, delta_n_nu=1, omega_b_h2=0.02), alone)
    assert predict(DIRAC, 5, omega_b_h2=[0.02]).y_p.dims == ("omega_b_h2",)


def test_predictions_are_smooth_in_the_mass():
    deuterium = predict(DIRAC, np.geomspace(2, 12, 1100), 0.5).d_h.values
    assert abs(np.diff(deuterium, 3) / deuterium[3:]).max() < 1e-7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"m_chi": -1}, "m_chi = -1 is not supported.*0.01 to 10000 MeV"),
        ({"m_chi": [1, math.nan]}, "m_chi = nan"),
        ({"m_chi": 2e4}, "m_chi = 20000"),
        ({"m_chi": "5"}, "must be a number"),
        ({"m_chi": None}, "needs a dark matter mass"),
        ({"m_chi": [[1, 2]]}, "1-D array"),
        ({"m_chi": []}, "1-D array"),
        ({"delta_n_nu": -3.1}, "delta_n_nu from -3 to 20"),
        ({"omega_b_h2": 0.06}, "omega_b_h2 from 0.005 to 0.05"),
        ({"rates": "nacre"}, "Did you mean 'nacre2'"),
        ({"tau_n": 8.794}, "tau_n from 800"),
        ({"sigma_tau_n": -1}, "sigma_tau_n from 0"),
        ({"model": "dirac"}, "must be a DarkSector"),
        ({"model": dark_photon("dirac", 1e-6)}, "not gone when the CMB forms"),
    ],
)
def test_unsupported_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        predict(**{"model": DIRAC, "m_chi": 5.0} | arguments)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Species("dirak"), "Did you mean 'dirac'"),
        (lambda: Species("dirac", -1), "above 0"),
        (lambda: Species("dirac", math.nan), "above 0"),
        (lambda: Species("dirac", coupling="photons"), "plasma, neutrinos"),
        (lambda: DarkSector(Species("dirac")), "list of Species"),
        (lambda: DarkSector([Species("dirac")] * 65), "limit of 64"),
        (lambda: DarkSector([], "two\nlines"), "one line"),
        (lambda: rayscan.history(DIRAC, [1, 2]), "single number"),
    ],
)
def test_impossible_models_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_names_count_in_any_case_and_spacing():
    assert Species("Complex_Scalar", 1, "NEUTRINOS") == Species("complex scalar", 1, "neutrinos")

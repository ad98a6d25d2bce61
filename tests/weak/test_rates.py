import numpy as np
import pytest

import rayscan
from rayscan.background.grid import temperature_grid
from rayscan.models.constants import M_NEUTRON, M_PROTON, OMEGA_B_H2
from rayscan.predictions.physics import Physics
from rayscan.predictions.solver import Solver
from rayscan.weak import rates
from rayscan.weak.rates import Corrections
from rayscan.weak.table import T_RECOIL, _read, weak_table

BORN = Corrections(radiative=False, finite_mass=False)
T_GAMMA = temperature_grid().temperature


@pytest.mark.parametrize(
    ("corrections", "y_p", "d_h"),
    [
        (BORN, 0.242776, 2.42456e-5),
        (Corrections(finite_mass=False), 0.245913, 2.44157e-5),
        (Corrections(), 0.247137, 2.44824e-5),
    ],
)
def test_each_correction_moves_the_abundances_as_in_primat(corrections, y_p, d_h):
    solver = Solver(rayscan.DarkSector(), Physics(), corrections=corrections)
    values = solver.predict({"delta_n_nu": np.zeros(1)}, np.array([OMEGA_B_H2])).values
    assert values["y_p"].item() == pytest.approx(y_p, rel=1e-5)
    assert values["d_h"].item() / d_h == pytest.approx(1, rel=1e-4)


def test_the_born_decay_integral_has_its_closed_form():
    q = (M_NEUTRON - M_PROTON) / 0.51099895
    exact = np.sqrt(q**2 - 1) * (2 * q**4 - 9 * q**2 - 8) / 60 + q / 4 * np.arccosh(q)
    assert rates.decay_integral(BORN) == pytest.approx(exact, rel=1e-9)


def test_equal_temperatures_give_detailed_balance():
    n_to_p, p_to_n = _read(weak_table(0, BORN), np.zeros_like(T_GAMMA)).T
    warm = T_GAMMA > 0.3
    boltzmann = np.exp(-(M_NEUTRON - M_PROTON) / T_GAMMA)
    np.testing.assert_allclose(p_to_n[warm] / n_to_p[warm], boltzmann[warm], rtol=2e-6)


@pytest.mark.parametrize("t_ratio", [0.2, 0.713, 1.37, 3.5])
def test_the_table_gives_the_integrals_between_its_columns(t_ratio):
    full = Corrections()
    read = _read(weak_table(0, full), np.full_like(T_GAMMA, np.log(t_ratio)))
    for column, direction in enumerate((rates.N_TO_P, rates.P_TO_N)):
        leptons = rates.lepton_factor(direction, T_GAMMA, full)
        neutrinos = rates.neutrino_factor(direction, t_ratio * T_GAMMA, full)
        direct = (leptons * neutrinos).sum(axis=1) / rates.decay_integral(full)
        decoupled = min(2, T_RECOIL / t_ratio) > T_GAMMA
        np.testing.assert_allclose(read[decoupled, column], direct[decoupled], rtol=2e-6, atol=1e-7)


def test_the_rates_are_positive_and_fall_with_the_temperature():
    warm = _read(weak_table(0, Corrections()), np.zeros_like(T_GAMMA))[T_GAMMA > 0.1]
    assert (warm > 0).all()
    assert (np.diff(warm, axis=0) < 0).all()


@pytest.mark.parametrize("t_ratio", [0.1, 6, np.nan])
def test_the_table_is_never_extrapolated(t_ratio):
    read = _read(weak_table(0, Corrections()), np.full_like(T_GAMMA, np.log(t_ratio)))
    assert np.isnan(read).all()

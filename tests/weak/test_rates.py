import numpy as np
import pytest
from scipy.special import expit

import rayscan
from rayscan.background.grid import temperature_grid
from rayscan.background.history import ThermalHistory
from rayscan.models.constants import M_ELECTRON, M_NEUTRON, M_PROTON, OMEGA_B_H2
from rayscan.predictions.physics import Physics
from rayscan.predictions.solver import Solver
from rayscan.weak import rates
from rayscan.weak.rates import Corrections
from rayscan.weak.table import weak_rates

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


def rates_at(corrections, t_ratio=1.0, degeneracy=0.0, xi_nu=0.0):
    one = np.ones_like(T_GAMMA)
    history = ThermalHistory(0, np.log(t_ratio) * one, degeneracy * one, one, one)
    return weak_rates(history, xi_nu, corrections)


@pytest.mark.parametrize("xi_nu", [0, -0.7, 0.3])
def test_equal_temperatures_give_detailed_balance(xi_nu):
    n_to_p, p_to_n = rates_at(BORN, xi_nu=xi_nu).T
    warm = T_GAMMA > 0.3
    boltzmann = np.exp(-(M_NEUTRON - M_PROTON) / T_GAMMA - xi_nu)
    np.testing.assert_allclose(p_to_n[warm] / n_to_p[warm], boltzmann[warm], rtol=2e-6)


@pytest.mark.parametrize(
    ("t_ratio", "degeneracy", "xi_nu"),
    [(0.1, 0, 0), (0.713, 0, 0), (1.37, 0, 1), (3.5, 0, 0), (0.9, -2.5, 0), (0.7, 1, 0)],
)
def test_the_ladder_of_energies_gives_the_integrals(t_ratio, degeneracy, xi_nu):
    full, decoupled = Corrections(), T_GAMMA < 2
    read = rates_at(full, t_ratio, degeneracy, xi_nu)[decoupled]
    t_nu = t_ratio * T_GAMMA[decoupled, None] / M_ELECTRON
    for column, direction in enumerate((rates.N_TO_P, rates.P_TO_N)):
        energy = rates.neutrino_energy(direction)
        f = expit(np.sign(energy) * degeneracy + direction * xi_nu - energy / t_nu)
        occupation = f, -f * (1 - f) / t_nu, f * (1 - f) * (1 - 2 * f) / t_nu**2
        neutrinos = rates.neutrino_factor(direction, occupation, full)
        leptons = rates.lepton_factor(direction, T_GAMMA[decoupled], full)
        direct = np.einsum("tne,ten->n", neutrinos, leptons) / rates.decay_integral(full)
        np.testing.assert_allclose(read[:, column], direct, rtol=2e-6, atol=1e-7)


def test_the_rates_are_positive_and_fall_with_the_temperature():
    warm = rates_at(Corrections())[T_GAMMA > 0.1]
    assert (warm > 0).all()
    assert (np.diff(warm, axis=0) < 0).all()

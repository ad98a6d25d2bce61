import camb
import numpy as np
import pytest
from camb.bbn import BBN_table_interpolator

import rayscan
from rayscan import DarkSector, RayscanWarning
from rayscan.likelihood.helium import mass_fraction
from support import cli

MODELS = {
    "": (DarkSector(), None),
    "--spin dirac --m-chi 5": (rayscan.dark_photon("dirac"), 5),
}


@pytest.mark.parametrize("options", MODELS)
def test_camb_reads_the_table_and_returns_our_helium(tmp_path, options):
    file = tmp_path / "table.dat"
    assert cli("bbn-table", "-o", file, *options.split()).exit_code == 0
    table = BBN_table_interpolator(str(file))
    for delta_n_nu, baryons in [(0, 0.02237), (0.4, 0.0211), (-1.3, 0.0305), (2.7, 0.0155)]:
        ours = rayscan.predict(*MODELS[options], delta_n_nu, baryons)
        theirs = camb.set_params(H0=68, ombh2=baryons, nnu=ours.n_eff.item(), bbn_predictor=table)
        assert theirs.YHe == pytest.approx(mass_fraction(ours.y_p.item()), rel=1e-4)
        assert table.DH(baryons, ours.n_eff.item() - 3.044) / ours.d_h == pytest.approx(1, rel=3e-4)


def test_the_table_has_the_grid_and_nearly_the_values_of_cambs_default(tmp_path):
    rayscan.write_bbn_table(tmp_path / "table.dat", DarkSector(), tau_n=878.4)
    ours, default = BBN_table_interpolator(str(tmp_path / "table.dat")), camb.bbn.get_predictor()
    assert (ours.ombh2s, ours.deltans) == (default.ombh2s, default.deltans)
    assert ours.Y_p(0.0224, 0) / default.Y_p(0.0224, 0) == pytest.approx(1 - 3e-4, abs=1e-4)
    assert ours.DH(0.0224, 0) / default.DH(0.0224, 0) == pytest.approx(1 - 8e-4, abs=3e-4)
    rows = np.loadtxt(tmp_path / "table.dat")  # MontePython reads by position, Ω_b h² fastest
    np.testing.assert_array_equal(rows[:, 0].reshape(25, 52), np.tile(default.ombh2s, (25, 1)))


def test_the_table_for_class_counts_from_3_046_and_names_its_physics(tmp_path):
    options = ["--spin", "majorana", "--m-chi", 8, "--rates", "nacre2", "--format", "class"]
    cli("bbn-table", "-o", tmp_path / "table.dat", *options)
    text = (tmp_path / "table.dat").read_text("ascii")
    assert all(x in text for x in ("majorana R=3", "m_chi = 8 MeV", "nacre2", "tau_n = 879.4"))
    counts, *rows = (line.split() for line in text.splitlines() if not line.startswith("#"))
    baryons, delta_n, helium = np.array(rows, float).T.reshape(3, *map(int, counts[::-1]))
    assert (np.diff(baryons, axis=1) > 0).all()
    ours = rayscan.predict(rayscan.dark_photon("majorana"), 8, 1, baryons[0, 20], rates="nacre2")
    read = np.interp(ours.n_eff - 3.046, delta_n[:, 20], helium[:, 20])
    assert read == pytest.approx(mass_fraction(ours.y_p.item()), rel=1e-4)


def test_a_model_that_cannot_fill_the_grid_says_where_its_table_ends(tmp_path):
    with pytest.warns(RayscanWarning, match="so the table ends there"):
        rayscan.write_bbn_table(tmp_path / "t", rayscan.dark_photon("dirac", 0.5), m_chi=0.05)
    assert len(np.loadtxt(tmp_path / "t")) == 25 * 52

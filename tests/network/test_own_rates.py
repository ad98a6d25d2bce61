import shutil

import numpy as np
import pytest
import xarray as xr

import rayscan
from rayscan import InputError, RayscanWarning
from rayscan.network.rate_sets import published_table
from support import assert_same_points_and_values

STANDARD = rayscan.DarkSector()


def rows_of(key, rates="primat"):
    table = published_table(rates, key)
    return np.column_stack([table["t9"], table["rate"], table["spread"]])


def rates_file(folder, rows, reaction="ddHe3n", base="primat"):
    folder.mkdir(exist_ok=True)
    np.savetxt(folder / "table.txt", rows, header="T9 rate error")
    text = f'base = "{base}"\n[reactions]\n"{reaction}" = "table.txt"\n'
    (folder / "rates.toml").write_text(text, "utf-8")
    return folder / "rates.toml"


@pytest.mark.parametrize("name", ["ddHe3n", "d(d,n)³He", "d_d__He3_n", "d + d > He3 + n"])
def test_a_sets_own_table_gives_that_set_by_any_name_and_in_either_order(tmp_path, name):
    file = rates_file(tmp_path, rows_of("ddHe3n", "nacre2")[::-1], name, "nacre2")
    ours = rayscan.predict(STANDARD, rates=file)
    xr.testing.assert_equal(ours, rayscan.predict(STANDARD, rates="nacre2"))
    assert ours.rates.startswith("rates.toml [")


def test_a_rate_raised_by_its_error_moves_deuterium_as_the_budget_says(tmp_path):
    rows = rows_of("ddHe3n")
    rows[:, 1] *= rows[:, 2]
    budget = rayscan.error_budget(STANDARD).sel(reaction="d(d,n)³He")
    shift = rayscan.predict(STANDARD, rates=rates_file(tmp_path, rows)).d_h - budget.d_h
    assert shift / budget.shift_d_h == pytest.approx(1, rel=1e-3)


def test_a_scan_resumes_on_ray_after_its_rates_file_is_deleted(tmp_path):
    file = rates_file(tmp_path / "mine", rows_of("ddHe3n") * [1, 1.05, 1])
    config = {"model": rayscan.dark_photon("dirac"), "axes": {"delta_n_nu": 0}}
    for store, depth in {"begun": 0, "whole": 3}.items():
        rayscan.scan(tmp_path / store, config, rates=file, depth=depth, workers=0, progress=False)
    shutil.rmtree(tmp_path / "mine")
    scan = rayscan.resume(tmp_path / "begun", depth=3, workers=1, progress=False)
    assert_same_points_and_values(tmp_path / "begun", tmp_path / "whole")
    assert scan.d_h.sel(omega_b_h2=0.0222).max() < 2.45e-5  # against 2.477e-5
    assert scan.rayscan.status().rates.startswith("rates.toml")


ROWS = rows_of("ddHe3n")


@pytest.mark.parametrize(
    ("rows", "reaction", "cause"),
    [
        (ROWS[ROWS[:, 0] < 3], "ddHe3n", "never extrapolated"),
        (ROWS[ROWS[:, 0] > 0.05], "ddHe3n", "never extrapolated"),
        (ROWS * [1e9, 1, 1], "ddHe3n", "in 10⁹ K"),
        (ROWS[(ROWS[:, 0] < 0.5) | (ROWS[:, 0] > 2)], "ddHe3n", "too far to interpolate"),
        (ROWS[:, :2], "ddHe3n", "Give three"),
        (ROWS - [0, 0, 1], "ddHe3n", "1.05 for an error of 5%"),
        (ROWS * [1, -1, 1], "ddHe3n", "logarithms"),
        (ROWS, "ddHe3", "Did you mean 'ddHe3n'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_table_that_cannot_serve_names_the_cause(tmp_path, rows, reaction, cause):
    with pytest.raises(InputError, match=cause):
        rayscan.predict(STANDARD, rates=rates_file(tmp_path, rows, reaction))


def test_doubtful_rates_are_warned_of(tmp_path):
    with pytest.warns(RayscanWarning, match="Check that its columns"):
        rayscan.predict(STANDARD, rates=rates_file(tmp_path, ROWS * [1, 1e-4, 1]))
    with pytest.warns(RayscanWarning, match="has no effect"):
        rayscan.predict(STANDARD, rates=rates_file(tmp_path, rows_of("daLi6g"), "daLi6g"))
    with pytest.warns(RayscanWarning, match="after LUNA"):
        rayscan.predict(STANDARD, rates="primat-2018")

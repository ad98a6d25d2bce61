import errno
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rayscan
from rayscan import InputError, RayscanWarning
from rayscan.network import rate_sets
from rayscan.predictions import solver
from rayscan.scans import provenance, runner
from rayscan.scans.evaluator import Evaluator
from rayscan_stores import Writer, durable
from support import assert_same_points_and_values, cli, file_bytes

DIRAC = rayscan.dark_photon("dirac")
HELIUM = {"observables": ["y_p"], "mean": [0.2458], "sigma": [0.001]}


def test_a_finished_scan_is_left_alone_without_starting_ray(own_store, monkeypatch):
    monkeypatch.delattr(runner, "open_pool")
    before = file_bytes(own_store)
    assert cli("resume", own_store, "--depth", 4, "--data", "BBN + Planck").exit_code == 0
    assert file_bytes(own_store) == before


def test_more_depth_and_data_give_the_scan_that_asked_for_them_at_once(tmp_path):
    here = {"workers": 0, "progress": False}
    rayscan.scan(tmp_path / "steps", DIRAC, depth=1, data="planck+bbn", **here)
    rayscan.resume(tmp_path / "steps", depth=3, **here)
    rayscan.resume(tmp_path / "steps", data="simons+he", config={"data": {"he": HELIUM}}, **here)
    config = {"model": DIRAC, "data": {"he": HELIUM}, "targets": ["planck+bbn", "simons+he"]}
    rayscan.scan(tmp_path / "once", config, depth=3, **here)
    assert_same_points_and_values(tmp_path / "steps", tmp_path / "once")
    status = rayscan.open_scan(tmp_path / "steps").rayscan.status()
    assert status.data.values.tolist() == config["targets"]


def refused(store, action, message):
    before = file_bytes(store)
    with pytest.raises(InputError, match=message):
        action()
    assert file_bytes(store) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"depth": 2}, "depth 4 already"),
        ({"depth": 13}, "limit of 12"),
        ({"data": "plank+bbn"}, "Did you mean 'planck'"),
        ({"data": "bbn+bbn"}, "twice"),
        ({"config": {"physics": {"tau_n": 880}}}, "other settings for physics"),
        ({"config": {"data": {"bbn": HELIUM}}}, "other settings for data.bbn"),
        ({"depth": 5, "workers": -1}, "from 0 to"),
        ({"depth": 5, "workers": 0, "address": "127.0.0.1:1"}, "Leave out the address"),
    ],
)
def test_other_settings_are_refused(own_store, options, message):
    refused(own_store, lambda: rayscan.resume(own_store, **options), message)


def test_other_physics_is_refused_but_can_be_analysed(own_store, monkeypatch):
    monkeypatch.setattr(provenance, "NUMERICS_REVISION", 2)
    refused(own_store, lambda: rayscan.resume(own_store, depth=5), "other physics.*revision")
    assert cli("limits", own_store).exit_code == 0


def test_other_rate_tables_are_refused(own_store, tmp_path, monkeypatch):
    edited = shutil.copytree(provenance.DATA_FOLDER, tmp_path / "data")
    with (edited / "rates" / "primat.toml").open("a") as file:
        file.write("# edited\n")
    for module in (provenance, rate_sets):
        monkeypatch.setattr(module, "DATA_FOLDER", edited)
    refused(own_store, lambda: rayscan.resume(own_store, depth=5), "rates/primat.toml")


def test_a_second_writer_is_refused(own_store):
    with Writer(own_store):
        refused(own_store, lambda: rayscan.resume(own_store, depth=5), "nother")


def test_scanning_onto_what_exists_is_refused(own_store):
    refused(own_store, lambda: rayscan.scan(own_store, DIRAC), "Resume it")
    refused(own_store.parent, lambda: rayscan.scan(own_store.parent, DIRAC), "other files")


def test_a_newer_format_is_refused(own_store):
    root = json.loads((own_store / "zarr.json").read_text())
    root["attributes"]["format_version"] = 99
    (own_store / "zarr.json").write_text(json.dumps(root))
    for entry in (rayscan.resume, rayscan.open_scan):
        refused(own_store, lambda entry=entry: entry(own_store), "format.*99")


@pytest.mark.parametrize("command", ["limits", "status", "resume", "table"])
@pytest.mark.parametrize("chunk", ["d_h/c.0.0", "model/c.0"])
@pytest.mark.parametrize("damage", [Path.unlink, lambda x: x.write_bytes(x.read_bytes()[:-9])])
def test_damage_is_named_and_gives_no_numbers(own_store, command, chunk, damage):
    damage(own_store / chunk)
    result = cli(command, own_store)
    assert (result.exit_code, result.stdout) == (1, "")
    assert chunk in result.stderr


def test_a_full_disk_is_named_and_costs_nothing_that_was_committed(own_store, monkeypatch):
    def full(file, content, stage):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = file_bytes(own_store)
    monkeypatch.setattr(durable, "write_file", full)
    result = cli("resume", own_store, "--depth", 5, "--workers", 0)
    assert result.exit_code == 1
    assert "full" in result.stderr or "space" in result.stderr
    assert file_bytes(own_store) == before


@pytest.mark.parametrize(
    ("fails", "status"),
    [
        (lambda m, n: 6 < m < 8.5 and 0.3 < n < 0.6, "failed-points"),
        (lambda m, n: m > 40 and n > 6, "ok"),
        (lambda m, n: True, "failed-points"),
    ],
)
def test_failed_points_are_stored_and_qualify_the_limits_they_touch(
    scan_here, monkeypatch, fails, status
):
    solver.warm_up()
    solve = solver.Solver.solve

    def failing(self, point, baryons):
        if "m_chi" in point and fails(point["m_chi"], point["delta_n_nu"]):
            raise solver.SolverError("made to fail")
        return solve(self, point, baryons)

    monkeypatch.setattr(Evaluator, "prepare", lambda self: None)
    monkeypatch.setattr(solver.Solver, "solve", failing)
    scan = scan_here(DIRAC, data="planck+bbn", depth=3).load()
    failed = np.vectorize(fails)(scan.m_chi, scan.delta_n_nu)
    np.testing.assert_array_equal(scan.status, failed)
    np.testing.assert_array_equal(scan.reason.values == "made to fail", failed)
    np.testing.assert_array_equal(scan.y_p.isnull().all("omega_b_h2"), failed)
    report = scan.rayscan.status()
    assert (report.failed.item(), report.finished.item()) == (failed.sum(), True)
    assert report.status.item() == status
    if status != "ok":
        with pytest.warns(RayscanWarning, match="failed"):
            assert f"[{status}]" in scan.rayscan.table(format="text")


def test_plain_xarray_opens_a_store_with_units_and_provenance(dirac_store):
    scan = xr.open_zarr(dirac_store)
    assert dict(scan.sizes) == {"point": scan.sizes["point"], "omega_b_h2": 3}
    assert all({"units", "long_name"} <= set(x.attrs) for x in scan.variables.values())
    assert scan.format_version == 1
    recorded = json.loads(scan.provenance)
    assert recorded["runs"][0]["rayscan version"] == rayscan.__version__
    assert len(recorded["physics"]["physics data rates/primat.toml"]) == 64
    point = scan.isel(point=777).load()
    alone = rayscan.predict(DIRAC, point.m_chi, point.delta_n_nu, scan.omega_b_h2)
    np.testing.assert_array_equal(point.d_h, alone.d_h)

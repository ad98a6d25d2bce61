import json
import pickle
import re
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr

from rayscan_stores import (
    FORMAT_VERSION,
    StoreError,
    StoreRefusal,
    Writer,
    open_store,
    read_attributes,
    verify_store,
)
from rayscan_stores.places import Place
from stores.sample_table import assert_same, columns, contents, extend, open_plain, table

every_entry_point = pytest.mark.parametrize("enter", [read_attributes, open_store, Writer])


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 0x80
    file.write_bytes(content)


DAMAGE = {
    "missing": lambda file: file.unlink(),
    "emptied": lambda file: file.write_bytes(b""),
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-1]),
    "zeroed": lambda file: file.write_bytes(bytes(file.stat().st_size)),
    "flipped": flip_a_bit,
}


def edit_root(store, edit):
    document = json.loads((store / "zarr.json").read_text())
    edit(document)
    (store / "zarr.json").write_text(json.dumps(document))


def assert_damage_is_named(file, action):
    with pytest.raises(StoreError, match=f"damaged: {re.escape(str(file))} .*backup") as caught:
        action()
    assert not isinstance(caught.value, StoreRefusal)


@pytest.mark.parametrize("dask", [True, False])
def test_only_the_chunks_that_are_asked_for_are_read(store, monkeypatch, dask):
    read, read_file = [], Place.read
    monkeypatch.setattr(Place, "read", lambda place, key: read.append(key) or read_file(place, key))
    dataset = open_store(store, dask=dask)
    assert set(read) == {"zarr.json", "setting/c.0"}
    read.clear()
    dataset.variables["value"][17].load()
    assert read == ["value/c.2.0"]


def test_an_open_dataset_stays_at_its_commit(store, monkeypatch):
    monkeypatch.chdir(store.parent)
    earlier = open_store(store.name)
    extend(store, 30, step=1)
    later = open_store(store.name)
    monkeypatch.chdir(store)
    assert ((later.key - 2**60).sum() - (earlier.key - 2**60).sum()).compute() == sum(range(20, 30))
    assert_same(pickle.loads(pickle.dumps(earlier)).load(), table(20))


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("key", ["value/c.0.0", "label/c.2", "setting/c.0"])
def test_a_damaged_chunk_is_named_to_readers_and_writers(store, key, damage):
    DAMAGE[damage](store / key)
    before = contents(store)
    assert_damage_is_named(store / key, lambda: open_store(store).load())
    assert_damage_is_named(store / key, lambda: verify_store(store))
    assert_damage_is_named(store / key, lambda: Writer(store))
    assert contents(store) == before


def forget_checksums(store):
    """Leave the store as rayscan 0.1.0 writes it."""
    edit_root(store, lambda root: root["attributes"].pop("checksums"))


@pytest.mark.parametrize("has_checksums", [True, False])
@pytest.mark.parametrize("stop", [21, 30])
@pytest.mark.parametrize("key", ["value/c.2.0", "label/c.2", "key/c.2", "status/c.2"])
def test_a_chunk_of_an_earlier_commit_is_named(store, key, stop, has_checksums):
    earlier = (store / key).read_bytes()
    extend(store, stop + 1)
    if not has_checksums:
        forget_checksums(store)
    (store / key).write_bytes(earlier)
    assert_damage_is_named(store / key, lambda: open_store(store, dask=False).load())
    assert_damage_is_named(store / key, lambda: Writer(store))


@pytest.mark.parametrize("began_without_checksums", [False, True])
def test_a_chunk_of_another_place_is_named(store, began_without_checksums):
    if began_without_checksums:
        forget_checksums(store)
        extend(store, 21)
    shutil.copy(store / "key/c.0", store / "key/c.1")
    assert_damage_is_named(store / "key/c.1", lambda: open_store(store, dask=False).load())


def test_points_that_were_added_without_checksums_are_read_and_then_covered(store):
    """As when rayscan 0.1.0 resumes a newer store of format 1."""
    earlier = json.loads((store / "zarr.json").read_text())["attributes"]
    extend(store, 30)
    edit_root(store, lambda root: root.update(attributes=earlier))
    assert_same(open_store(store, dask=False).load(), table(30))
    extend(store, 31)
    assert json.loads(xr.open_zarr(store).checksums)["points"] == 31


def test_failed_points_and_odd_names_do_not_look_stale(empty_store):
    batch = columns(0, 2) | {"value": np.full((2, 2), np.nan), "status": np.ones(2, np.int8)}
    with Writer(empty_store) as writer:
        writer.append(batch | {"label": np.array(["<missing>"] * 2)})
        writer.commit({"labels": ["<missing>"]})
    forget_checksums(empty_store)
    assert open_store(empty_store).load().sizes["point"] == 2


def test_no_setting_of_zarr_leads_around_the_checks(store):
    """zarr's synchronous pipelines read past a wrapper's `get`, so zarr must have no part."""
    (store / "value/c.0.0").unlink()
    with zarr.config.set({"codec_pipeline.path": "a.pipeline.that.must.not.be.Used"}):
        dataset = open_store(store)
        assert dataset.key.sum() == table(20).key.sum()
        assert_damage_is_named(store / "value/c.0.0", dataset.load)


@pytest.mark.parametrize(
    "rows",
    [3, -1, slice(5, 19), slice(1, None, 3), slice(None, None, -9), slice(4, 4), [17, 2, 2]],
    ids=str,
)
def test_any_selection_reads_its_values(store, rows):
    for setting in (1, slice(None)):
        selection = {"point": rows, "setting": setting}
        assert_same(open_store(store, dask=False).isel(selection).load(), table(20).isel(selection))


def test_plain_xarray_reads_no_valid_value_from_a_missing_chunk(store):
    for key in ("value/c.0.0", "key/c.0", "status/c.0", "label/c.0"):
        (store / key).unlink()
    lost = open_plain(store).isel(point=slice(8))
    assert np.isnan(lost["value"]).all()
    assert {*lost["key"].values, *lost["status"].values} == {-1}
    assert set(lost["label"].values) == {"<missing>"}


@pytest.mark.parametrize("damage", ["emptied", "truncated", "zeroed", "flipped"])
def test_plain_xarray_fails_on_a_corrupted_chunk(store, damage):
    DAMAGE[damage](store / "value/c.0.0")
    with pytest.raises(ValueError, match="checksum"):
        open_plain(store)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_root_file_is_named(store, damage):
    DAMAGE[damage](store / "zarr.json")
    for enter in (read_attributes, open_store, Writer):
        assert_damage_is_named(store / "zarr.json", lambda enter=enter: enter(store))


@pytest.mark.parametrize(
    "edit",
    [
        lambda root: root.pop("consolidated_metadata"),
        lambda root: root["attributes"].pop("format_version"),
        lambda root: root["consolidated_metadata"]["metadata"]["value"].update(shape=[21, 2]),
        lambda root: root["consolidated_metadata"]["metadata"]["value"].update(data_type="x"),
        lambda root: root["consolidated_metadata"]["metadata"]["value"]["codecs"].pop(),
        lambda root: root["attributes"].update(checksums='{"points": 20, "crc32c": {}}'),
    ],
    ids=["unconsolidated", "no version", "length", "type", "codec", "checksums"],
)
def test_root_metadata_that_make_no_sense_are_named(store, edit):
    edit_root(store, edit)
    assert_damage_is_named(store / "zarr.json", lambda: open_store(store))
    assert_damage_is_named(store / "zarr.json", lambda: Writer(store))


@every_entry_point
def test_a_newer_format_is_refused_whatever_its_layout(store, enter):
    edit_root(store, lambda root: root["attributes"].update(format_version=FORMAT_VERSION + 1))
    edit_root(store, lambda root: root.pop("consolidated_metadata"))
    (store / "writer.lock").unlink()
    before = contents(store)
    with pytest.raises(StoreRefusal, match=r"newer.*Upgrade"):
        enter(store)
    assert contents(store) == before


@every_entry_point
def test_what_is_no_store_is_refused_and_left_as_it_was(tmp_path, enter):
    (tmp_path / "empty").mkdir()
    (tmp_path / "notes.txt").write_text("precious")
    xr.Dataset({"x": ("point", [1.0])}).to_zarr(tmp_path / "foreign.zarr", consolidated=False)
    before = contents(tmp_path)
    for name in (".", "empty", "notes.txt", "foreign.zarr"):
        with pytest.raises(StoreRefusal, match="not a rayscan store"):
            enter(tmp_path / name)
    with pytest.raises(StoreRefusal, match="no store at"):
        enter(tmp_path / "absent" / "scan.zarr")
    assert contents(tmp_path) == before


def test_a_copy_without_the_lock_file_is_a_store_too(store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "copy", ignore=shutil.ignore_patterns("*.lock"))
    extend(copy, 25)
    assert_same(open_store(copy).load(), table(25))

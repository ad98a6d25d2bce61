import json
import pickle
import re
import shutil

import numpy as np
import pytest
import xarray as xr

from rayscan_stores import (
    FORMAT_VERSION,
    StoreError,
    StoreRefusal,
    Writer,
    open_store,
    read_attributes,
    snapshot,
)
from stores.sample_table import assert_same, contents, extend, open_plain, table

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


def test_only_the_chunks_that_are_asked_for_are_read(store, monkeypatch):
    read, read_chunk = [], snapshot.read_chunk
    monkeypatch.setattr(snapshot, "read_chunk", lambda file: read.append(file) or read_chunk(file))
    dataset = open_store(store)
    assert set(read) == {store / "setting/c.0"}
    read.clear()
    dataset.variables["value"][17].load()
    assert read == [store / "value/c.2.0"]


def test_an_open_dataset_stays_at_its_commit(store, monkeypatch):
    monkeypatch.chdir(store.parent)
    earlier = open_store(store.name)
    extend(store, 30, step=1)
    later = open_store(store.name)
    monkeypatch.chdir(store)
    assert (later.status.sum() - earlier.status.sum()).compute() == 11
    assert_same(pickle.loads(pickle.dumps(earlier)).load(), table(20))


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("key", ["value/c.0.0", "label/c.2", "setting/c.0"])
def test_a_damaged_chunk_is_named_to_readers_and_writers(store, key, damage):
    DAMAGE[damage](store / key)
    before = contents(store)
    assert_damage_is_named(store / key, lambda: open_store(store).load())
    assert_damage_is_named(store / key, lambda: Writer(store))
    assert contents(store) == before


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
    ],
    ids=["unconsolidated", "no version", "length", "type", "codec"],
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

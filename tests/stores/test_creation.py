import errno
import json
import os
import unicodedata

import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

from rayscan_stores import StoreError, StoreRefusal, Writer, create, durable, open_store
from stores.sample_table import assert_same, contents, extend, open_plain, table


def test_plain_xarray_opens_a_store_of_no_points(empty_store):
    assert_same(open_plain(empty_store), table(0))
    assert_same(open_store(empty_store).load(), table(0))


@pytest.mark.parametrize("string_type", [str, object])
def test_template_strings_become_variable_length(tmp_path, string_type):
    template = table(0).assign_coords(label=("point", np.array([], string_type)))
    del template.attrs["format_version"]
    create(tmp_path / "scan.zarr", template)
    extend(tmp_path / "scan.zarr", 5)
    assert_same(open_plain(tmp_path / "scan.zarr"), table(5))


def test_fixed_variables_of_any_shape_are_kept(tmp_path):
    fixed = {"scale": 2.5, "weights": (("setting", "end"), [[-1, -1], [-1, -1]])}
    create(tmp_path / "scan.zarr", table(0).assign(fixed))
    extend(tmp_path / "scan.zarr", 5)
    assert_same(open_store(tmp_path / "scan.zarr").load(), table(5).assign(fixed))


def filled(store, expected):
    create(store, expected.isel(point=slice(0)))
    with Writer(store) as writer:
        writer.append({k: x.values for k, x in expected.variables.items() if "point" in x.dims})
        writer.commit()
    return store


def named(coordinate, dimension, variable):
    return xr.Dataset(
        {variable: (("point", dimension), [[1.0, 2.0]])},
        {coordinate: ("point", [3.0]), dimension: [4.0, 5.0]},
        {"format_version": 2},
    )


def test_names_in_any_script_are_the_same_for_plain_xarray(tmp_path):
    expected = named("ε", "m_A′", "质量🌌")
    assert_same(open_plain(filled(tmp_path / "scan.zarr", expected)), expected)


@settings(max_examples=15)
@given(st.lists(st.text().filter(lambda x: x != "point"), min_size=3, max_size=3, unique=True))
@example(["m χ", "a/b", "a-b"])
@example(["zarr.json", "..", "writer.lock"])
@example(["R", "r", "__x"])
@example(["é", "e\u0301", "χ" * 300])
def test_any_name_is_kept_and_stays_a_folder_of_its_own(tmp_path_factory, names):
    store = filled(tmp_path_factory.mktemp("names") / "scan.zarr", named(*names))
    assert_same(open_store(store, dask=False).load(), named(*names))
    plain = open_plain(store)
    renamed = plain.rename(json.loads(plain.attrs.pop("names", "{}")))
    assert_same(renamed, named(*names))
    assert len({unicodedata.normalize("NFD", x.name.lower()) for x in store.iterdir()}) == 5


def test_a_wide_row_gets_short_chunks(tmp_path):
    values = np.random.default_rng(0).random((70, 10, 10, 20))
    expected = xr.Dataset(
        {"wide": (("point", "a", "b", "c"), values), "narrow": ("point", values[:, 0, 0, 0])},
        {"a": np.arange(10.0), "lone": ("d", [1])},
        {"format_version": 2},
    )
    store = filled(tmp_path / "scan.zarr", expected)
    assert_same(open_plain(store), expected)
    assert_same(open_store(store).load(), expected)
    assert open_store(store).chunks["point"] == (64, 6)
    assert max(file.stat().st_size for file in store.glob("*/c.*")) < 2**20


@pytest.mark.parametrize("name", ["new/parents/scan [1] χ.zarr", "empty", "link"])
def test_a_new_path_or_an_empty_folder_is_accepted(tmp_path, name):
    (tmp_path / "empty").mkdir()
    (tmp_path / "link").symlink_to("empty")
    create(tmp_path / name, table(0))
    extend(tmp_path / name, 3)
    assert_same(open_store(tmp_path / name).load(), table(3))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("scan.zarr", "exists already"),
        ("thesis", "holds other files"),
        ("thesis/notes.txt", "is a file"),
        ("thesis/notes.txt/deep/scan.zarr", "is a file"),
        ("here", "current folder"),
    ],
)
def test_a_taken_path_is_refused_and_left_as_it_was(store, tmp_path, monkeypatch, name, message):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis/notes.txt").write_text("precious")
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    before = contents(tmp_path)
    with pytest.raises(StoreRefusal, match=message):
        create(tmp_path / name, table(0))
    assert contents(tmp_path) == before


def test_the_slower_of_two_creators_is_refused(tmp_path, monkeypatch):
    def let_a_rival_finish(file, content, stage):
        monkeypatch.undo()
        create(tmp_path / "scan.zarr", table(0, creator="rival"))
        durable.write_file(file, content, stage)

    monkeypatch.setattr(durable, "write_file", let_a_rival_finish)
    with pytest.raises(StoreRefusal, match="exists already"):
        create(tmp_path / "scan.zarr", table(0))
    assert_same(open_plain(tmp_path / "scan.zarr"), table(0, creator="rival"))
    assert [path.name for path in tmp_path.iterdir()] == ["scan.zarr"]


def test_a_store_is_absent_until_whole_and_a_failure_leaves_nothing(tmp_path, monkeypatch):
    write_file = durable.write_file

    def fill_the_disk(file, content, stage):
        assert not (tmp_path / "scan.zarr").exists()
        if file.parent.name == "value":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write_file(file, content, stage)

    monkeypatch.setattr(durable, "write_file", fill_the_disk)
    with pytest.raises(StoreError, match="disk is full"):
        create(tmp_path / "scan.zarr", table(0))
    assert contents(tmp_path) == {}


@pytest.mark.parametrize(
    ("template", "message"),
    [
        (table(1), "length 0"),
        (table(0).transpose("setting", "point"), "first dimension"),
        (table(0).assign(flag=("point", np.array([], bool))), "flag is bool"),
        (table(0, format_version=99), "format_version"),
    ],
)
def test_an_unfit_template_is_rejected(tmp_path, template, message):
    with pytest.raises(ValueError, match=message):
        create(tmp_path / "scan.zarr", template)
    assert contents(tmp_path) == {}

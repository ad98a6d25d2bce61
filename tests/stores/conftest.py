import pytest

from rayscan_stores import create, creation
from stores.sample_table import CHUNK_POINTS, extend, table


@pytest.fixture
def empty_store(tmp_path, monkeypatch):
    monkeypatch.setattr(creation, "CHUNK_POINTS", CHUNK_POINTS)
    create(tmp_path / "scan.zarr", table(0))
    return tmp_path / "scan.zarr"


@pytest.fixture
def store(empty_store):
    """Two full chunks and half of a third."""
    extend(empty_store, 20)
    return empty_store

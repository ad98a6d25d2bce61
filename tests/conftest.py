import os
import shutil

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

import rayscan
from support import command, run

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Keep the tests away from the user's cache, and from any cluster that they have named."""
    os.environ["RAYSCAN_CACHE_DIR"] = str(config.rootpath / ".pytest_cache" / "rayscan")
    os.environ.pop("RAY_ADDRESS", None)


@pytest.fixture(scope="session")
def reproduced(tmp_path_factory):
    """The folder and the output of a whole `rayscan reproduce`, on an embedded Ray."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base  # made once for all
    folder, printed = shared / "results", shared / "printed.txt"
    with FileLock(shared / "results.lock"):
        if not printed.exists():
            result = run(command("reproduce", folder))
            assert result.returncode == 0, result.stderr
            printed.write_text(result.stdout, "utf-8")
    return folder, printed.read_text("utf-8")


@pytest.fixture
def paper(reproduced):
    """The paper's scan."""
    return rayscan.open_scan(reproduced[0] / "scan.zarr")


@pytest.fixture(scope="session")
def dirac_store(tmp_path_factory):
    """A default scan of one model, made in this process. Tests must not change it."""
    store = tmp_path_factory.mktemp("dirac") / "scan.zarr"
    rayscan.scan(store, rayscan.dark_photon("dirac"), workers=0, progress=False)
    return store


@pytest.fixture
def own_store(dirac_store, tmp_path):
    """A copy of that store."""
    return shutil.copytree(dirac_store, tmp_path / "own.zarr")


@pytest.fixture
def scan_here(tmp_path_factory):
    """Scans in this process, each into a new store."""

    def scan(config, **options):
        store = tmp_path_factory.mktemp("scan") / "scan.zarr"
        return rayscan.scan(store, config, workers=0, progress=False, **options)

    return scan

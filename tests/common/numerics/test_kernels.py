import numba
import numpy as np

from rayscan.common.numerics.jit import unrolled
from rayscan.common.numerics.simd import LANES, lane, one_except, pack_array
from support import command, run


@unrolled((i, 2 * i) for i in range(1, 3))
def _accumulate(i, weight, packs):
    packs[0, 0] += packs[0, i] * float(weight)


@numba.njit
def _lanes(index, value):
    packs = pack_array(1, 3)
    x = one_except(index, value)
    packs[0, 0], packs[0, 1], packs[0, 2] = x - 0.5, 3.0 / x, x * x
    _accumulate(packs)
    result = np.empty(LANES)
    for i in range(LANES):
        result[i] = lane(packs[0, 0], i)
    return result


def test_packs_compute_each_lane_as_a_float_would():
    x = np.where(np.arange(LANES) == 5, 7.0, 1.0)
    np.testing.assert_allclose(_lanes(5, 7.0), x - 0.5 + 2 * 3 / x + 4 * x * x, rtol=1e-15)


def test_a_cache_folder_that_cannot_be_written_is_no_obstacle(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("RAYSCAN_CACHE_DIR", str(tmp_path / "file" / "cache"))
    result = run(command("predict", "--spin", "none"))
    assert "3.04527" in result.stdout
    assert "Compiling" in result.stderr

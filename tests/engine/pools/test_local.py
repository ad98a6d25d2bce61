import os
from functools import partial

import pytest

from engine.pools.probe import Probe, run
from rayscan_engine.pools import PoolError, open_pool


def test_zero_workers_evaluate_here():
    with open_pool(Probe(), workers=0) as pool:
        assert pool.collect(0) == []
        assert run(pool, [os.getpid] * 3) == [os.getpid()] * 3


def test_exception_becomes_a_pool_error_that_keeps_its_cause():
    with (
        open_pool(Probe(), workers=0) as pool,
        pytest.raises(PoolError, match=r"ValueError.*'seven'") as caught,
    ):
        run(pool, [partial(int, "seven")])
    assert isinstance(caught.value.__cause__, ValueError)


def test_negative_worker_count_is_refused():
    with pytest.raises(ValueError, match="0 or more"), open_pool(Probe(), workers=-1):
        pass

import os
import signal
from functools import partial

import pytest

from engine.pools.probe import (
    Probe,
    collect_until,
    hang_once,
    run,
    squares,
    wait_for_workers,
)
from processes import wait_until
from rayscan_engine.pools import PoolError, open_pool


@pytest.fixture(scope="module")
def shared_pool():
    with open_pool(Probe(), workers=2, environment={"KERNEL_CACHE": "here"}) as pool:
        yield pool


@pytest.fixture
def pool(shared_pool):
    wait_for_workers(shared_pool, 2)
    return shared_pool


def test_embedded_and_local_pools_give_the_same_results(pool):
    # The last result is too large to travel inline, and goes through Ray's object store.
    batches = [*squares(50), partial(bytes, 3_000_000)]
    with open_pool(Probe(), workers=0) as local:
        assert run(pool, batches) == run(local, batches)


def test_pool_wants_two_batches_for_each_worker(pool):
    assert pool.vacancies == 4
    for ticket, batch in enumerate(squares(5)):
        pool.submit(ticket, batch)
    assert pool.vacancies == 0
    collect_until(pool, lambda results: len(results) == 5)
    assert pool.vacancies == 4


def test_workers_get_one_thread_a_token_and_the_given_variables(pool):
    names = ["NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAY_AUTH_MODE", "KERNEL_CACHE"]
    assert run(pool, [partial(os.getenv, name) for name in names]) == ["1", "1", "token", "here"]


def test_killed_actor_is_replaced_and_its_batches_run_again(pool, tmp_path):
    flag = tmp_path / "pid"
    pool.submit(-1, partial(hang_once, flag))
    for ticket, batch in enumerate(squares(6)):
        pool.submit(ticket, batch)
    wait_until(flag.exists, "the batch runs")
    os.kill(int(flag.read_text()), signal.SIGKILL)

    results = collect_until(pool, lambda results: len(results) == 7)
    assert results == {-1: "second attempt", **{number: number**2 for number in range(6)}}
    wait_for_workers(pool, 2)


def test_actor_killed_while_idle_is_noticed_and_replaced(pool):
    (pid,) = run(pool, [os.getpid])
    os.kill(pid, signal.SIGKILL)
    wait_for_workers(pool, 1)
    wait_for_workers(pool, 2)


def test_failed_start_quotes_the_log(tmp_path, monkeypatch):
    (tmp_path / "ray.py").write_text("raise ImportError('this Ray is broken')")
    monkeypatch.syspath_prepend(tmp_path)
    with (
        open_pool(Probe(), workers=1) as pool,
        pytest.raises(PoolError, match=r"(?s)could not start.*this Ray is broken"),
    ):
        run(pool, squares(1))

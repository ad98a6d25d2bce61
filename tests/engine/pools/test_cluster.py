import os
import socket
from contextlib import ExitStack, contextmanager
from functools import partial

import pytest

from engine.pools.probe import (
    Probe,
    collect_until,
    die_counted,
    hang_once,
    run,
    squares,
    wait_for_workers,
)
from loopback_cluster import LoopbackCluster
from processes import wait_until
from rayscan_engine.pools import PoolError, open_pool


@pytest.fixture(scope="module")
def shared_cluster():
    with LoopbackCluster() as cluster:
        yield cluster


@pytest.fixture
def cluster(shared_cluster, monkeypatch):
    """The cluster, without any CPU, and its token in the environment."""
    for name, value in shared_cluster.environment.items():
        monkeypatch.setenv(name, value)
    return shared_cluster


@contextmanager
def node(cluster, cpus=1, **environment):
    node_id = cluster.add_node(cpus, environment)
    try:
        yield node_id
    finally:
        cluster.remove_node(node_id)


def failure(cluster, batches, **options):
    with (
        open_pool(Probe(), address=cluster.address, **options) as pool,
        pytest.raises(PoolError) as caught,
    ):
        run(pool, batches)
    return str(caught.value)


def test_work_moves_from_a_lost_node_to_one_that_joins(cluster, tmp_path):
    flag = tmp_path / "pid"
    with open_pool(Probe(), address=cluster.address) as pool:
        with node(cluster, NODE="first"):
            assert run(pool, [partial(os.getenv, "NODE")]) == ["first"]
            pool.submit(0, partial(hang_once, flag))
            pool.submit(1, partial(os.getenv, "NODE"))
            wait_until(flag.exists, "the batch runs")
        wait_for_workers(pool, 0)
        with node(cluster, cpus=2, NODE="second"):
            results = collect_until(pool, lambda results: len(results) == 2)
            wait_for_workers(pool, 2)
    assert results == {0: "second attempt", 1: "second"}


def test_pools_share_a_cluster_that_outlives_them(cluster):
    with node(cluster, cpus=2, OPENBLAS_NUM_THREADS="8"), ExitStack() as first_pool:
        first = first_pool.enter_context(open_pool(Probe(), address=cluster.address, workers=1))
        assert run(first, [partial(os.getenv, "OPENBLAS_NUM_THREADS")]) == ["1"]
        with open_pool(Probe(), address=cluster.address) as second:
            wait_for_workers(second, 1)
            assert first.workers == 1
            first_pool.close()
            wait_for_workers(second, 2)
            assert run(second, squares(4)) == [0, 1, 4, 9]


def test_pool_joins_by_ray_address_and_home_token_then_tires_of_waiting(
    shared_cluster, monkeypatch, tmp_path
):
    (tmp_path / ".ray").mkdir()
    (tmp_path / ".ray/auth_token").write_text(shared_cluster.environment["RAY_AUTH_TOKEN"])
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("RAY_ADDRESS", shared_cluster.address)
    with (
        open_pool(Probe(), patience=0.5) as pool,
        pytest.raises(PoolError, match=f"no worker on .*{shared_cluster.address} for 0.5 s"),
    ):
        run(pool, squares(1))


def test_batch_that_kills_every_worker_is_tried_four_times(cluster, tmp_path):
    tally = tmp_path / "tally"
    with node(cluster):
        message = failure(cluster, [*squares(2), partial(die_counted, tally), *squares(2)])
    assert "Batch 2 lost its worker 4 times" in message
    assert tally.read_text() == "xxxx"


def test_workers_that_crash_while_preparing_are_not_replaced_for_ever(cluster):
    with node(cluster, PROBE_FAULT="crash"):
        assert "died while starting 4 times" in failure(cluster, squares(1))


def test_exception_in_a_worker_is_reported_without_a_traceback(cluster):
    with node(cluster):
        message = failure(cluster, [partial(int, "seven")])
    assert "ValueError: invalid literal for int() with base 10: 'seven'" in message
    assert "Traceback" not in message


def test_node_with_other_data_is_refused_before_it_computes(cluster, tmp_path):
    with node(cluster, PROBE_DATA="older") as node_id:
        message = failure(cluster, [(tmp_path / "computed").touch])
    assert f"{socket.gethostname()} (Ray node {node_id[:8]}) is refused" in message
    assert "physics data is older, but the driver's is usual" in message
    assert "version" not in message
    assert not (tmp_path / "computed").exists()


def test_node_without_the_package_is_refused(cluster, tmp_path):
    (tmp_path / "rayscan_engine.py").write_text("raise ImportError('no rayscan_engine here')")
    with node(cluster, PYTHONPATH=str(tmp_path)) as node_id:
        message = failure(cluster, squares(1))
    assert f"(Ray node {node_id[:8]}) is refused" in message
    assert "no rayscan_engine here" in message


def test_wrong_token_is_named(cluster, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "0" * 64)
    assert "is missing or wrong" in failure(cluster, squares(1))


def test_address_without_a_cluster_is_named():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{held.getsockname()[1]}"
        with (
            open_pool(Probe(), address=address) as pool,
            pytest.raises(PoolError, match=f"Cannot join a Ray cluster at {address}"),
        ):
            run(pool, squares(1))

import numpy as np
import pytest

from rayscan_engine.scheduler import schedule


class OneGeneration:
    def __init__(self, points, cost):
        self.cost, self.told = cost, []
        self._generations = iter([np.arange(points), np.arange(0)])

    def ask(self):
        return next(self._generations)

    def batch(self, keys):
        return keys

    def tell(self, keys, result):
        self.told.extend(result)


class EchoPool:
    vacancies = 3

    def __init__(self, workers):
        self.workers, self.sizes, self.timeouts, self._done = workers, [], [], []

    def submit(self, ticket, batch, timeout):
        self.sizes.append(len(batch))
        self.timeouts.append(timeout)
        self._done.append((ticket, batch))

    def collect(self, timeout):
        done, self._done = self._done, []
        return done[::-1]


@pytest.mark.parametrize(
    ("points", "cost", "workers", "size"),
    [
        (1280, 1, 2, 128),
        (1280, 1, 16, 40),  # two batches for each worker
        (1200, 1, 500, 24),
        (1200, 10, 0, 50),
        (1200, 12, 500, 2),
        (20, 250, 2, 2),
        (20, 250, 500, 1),
        (20, 5000, 2, 1),
    ],
)
def test_batches_and_their_timeouts_follow_the_cost_of_a_point(points, cost, workers, size):
    job, pool = OneGeneration(points, cost), EchoPool(workers)
    list(schedule([job], pool, patience=300))
    assert sorted(job.told) == list(range(points))
    assert set(pool.sizes) == {size}
    assert pool.timeouts == pytest.approx([300 + 100 * size * cost / 1000] * (points // size))

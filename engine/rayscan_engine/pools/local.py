"""The pool without Ray, for notebooks and debugging."""

import math
from collections import deque
from typing import Any

from rayscan_engine.pools.interface import Evaluator, PoolError


class LocalPool:
    """Evaluates in the calling process, one batch for each call of `collect`."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._prepared = False
        self._waiting: deque[tuple[int, Any]] = deque()

    @property
    def workers(self) -> int:
        return 1

    @property
    def vacancies(self) -> int:
        return 0 if self._waiting else 1

    def submit(self, ticket: int, batch: Any, timeout: float = math.inf) -> None:
        self._waiting.append((ticket, batch))

    def collect(self, timeout: float) -> list[tuple[int, Any]]:
        if not self._waiting:
            return []
        ticket, batch = self._waiting[0]
        try:
            if not self._prepared:
                self._evaluator.prepare()
                self._prepared = True
            result = self._evaluator(batch)
        except Exception as error:
            raise PoolError(f"The evaluation failed: {type(error).__name__}: {error}") from error
        self._waiting.popleft()
        return [(ticket, result)]

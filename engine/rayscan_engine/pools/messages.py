"""What the caller and the gateway tell each other.

Evaluators, batches and results travel already pickled, so the gateway imports none of their code.
"""

from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any


@dataclass(frozen=True)
class Job:
    """The caller's first message. With no address, the gateway starts an embedded Ray."""

    evaluator: bytes
    fingerprint: dict[str, str]
    workers: int | None
    address: str | None
    patience: float


@dataclass(frozen=True)
class Batch:
    ticket: int
    payload: bytes
    timeout: float


@dataclass(frozen=True)
class Result:
    ticket: int
    payload: bytes


@dataclass(frozen=True)
class Headcount:
    """How many workers are prepared. The first one also says that Ray is up."""

    workers: int


@dataclass(frozen=True)
class Notice:
    """Trouble that the pool works around, and the user should know of."""

    text: str


@dataclass(frozen=True)
class Failure:
    """The gateway's last message."""

    reason: str


Report = Result | Headcount | Notice | Failure


def receive_all(connection: Connection, handle: Callable[[Any], None]) -> None:
    """Pass each message to `handle`, until the other end closes or dies."""
    while True:
        try:
            message = connection.recv()
        except (EOFError, OSError):
            return
        handle(message)

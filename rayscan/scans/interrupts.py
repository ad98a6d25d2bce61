"""Ctrl-C and SIGTERM, held back until the scan is at a place where it can stop."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator


class Interrupts:
    """Notes the signals. They also raise KeyboardInterrupt at once, unless they are held."""

    def __init__(self) -> None:
        self.received = False
        self._held = False

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        """Take over the two signals meanwhile. Only the main thread can."""
        is_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
        before = {number: signal.signal(number, self._handle) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def hold(self) -> None:
        """From now on, only note the signals."""
        self._held = True

    def wait(self, seconds: float) -> bool:
        """Whether a signal has come, or comes within this time."""
        self.hold()
        deadline = time.monotonic() + seconds
        while not self.received and time.monotonic() < deadline:
            time.sleep(0.02)
        return self.received

    def _handle(self, *signal_and_frame: object) -> None:
        self.received = True
        if not self._held:
            self.hold()  # a second signal must not cut the clean-up short
            raise KeyboardInterrupt

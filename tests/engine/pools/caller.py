"""A program that uses an embedded pool, and checks that this leaves its own state alone.

With the argument "stay", it says "working" and then keeps the pool open until its stdin closes.
"""

import os
import signal
import sys

from engine.pools.probe import Probe, run, squares
from rayscan_engine.pools import open_pool


def own_state():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    return dict(os.environ), handlers, "ray" in sys.modules


signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts without it.
before = own_state()
with open_pool(Probe(), workers=1) as pool:
    assert run(pool, squares(4)) == [0, 1, 4, 9]
    assert own_state() == before
    if "stay" in sys.argv:
        print("working", flush=True)
        sys.stdin.read()
        assert run(pool, squares(4)) == [0, 1, 4, 9]
assert own_state() == before
assert "ray" not in sys.modules

"""Find the processes that a command started, and the network addresses that they touched."""

import ipaddress
import os
import re
import shutil
import time
import uuid
from contextlib import contextmanager, suppress
from importlib.metadata import version

import psutil
import pytest

# Long enough for a busy machine. Only a failing test waits this long.
DEADLINE_SECONDS = 90


def wait_until(condition, what):
    """Poll `condition` until it gives something true, and return that."""
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting until {what}."
        time.sleep(0.02)
    return found


class ProcessFamily:
    """All processes that inherit a marker variable. Start a command with `env=environment`."""

    def __init__(self):
        self._name = f"FAMILY_{uuid.uuid4().hex}"
        # Without SPT_NOENV, Ray's workers write their titles over their visible environment.
        self.marker = {self._name: "1", "SPT_NOENV": "1"}

    @property
    def environment(self):
        return {**os.environ, **self.marker}

    def alive(self, command_part=""):
        """The living members, or those whose command line holds `command_part`."""
        members = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if self._name in process.environ() and command_part in " ".join(process.cmdline()):
                    members.append(process)
        return members

    def wait_until_gone(self):
        wait_until(lambda: not self.alive(), "every process of the command has ended")


@contextmanager
def process_family():
    """A new family, whose survivors are killed at the end, so that a failed test leaves none."""
    family = ProcessFamily()
    try:
        yield family
    finally:
        for process in family.alive():
            with suppress(psutil.Error):
                process.kill()


needs_strace = pytest.mark.skipif(
    shutil.which("strace") is None, reason="tracing network calls needs strace, which is absent"
)


def traced(command, trace_file):
    """`command`, wrapped so that its and its descendants' network calls go to `trace_file`."""
    options = ["-f", "--seccomp-bpf", "-qq", "-s", "0", "-e", "trace=network", "-e", "signal=none"]
    return ["strace", *options, "-o", str(trace_file), *map(str, command)]


_ADDRESS = re.compile(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"')


def calls_off_loopback(trace):
    """The lines of a trace that name an IP address off loopback, wildcard addresses included."""
    assert " listen(" in trace, "The trace shows no server at all, so it missed Ray."
    lines = trace.splitlines()
    if tuple(map(int, version("ray").split(".")[:2])) < (2, 61):
        lines = [line for index, line in enumerate(lines) if not _probes_a_port(lines, index)]
    return [line for line in lines if not all(map(_is_loopback, _ADDRESS.findall(line)))]


def _probes_a_port(lines, index):
    """An older Ray finds free ports by binding a socket to 0.0.0.0, on which it never listens."""
    if '"0.0.0.0"' not in lines[index] or "getsockname" in lines[index]:
        return '"0.0.0.0"' in lines[index]
    bound = re.match(r"(\d+) +bind\((\d+),", lines[index])
    calls = bound and (re.match(rf"{bound[1]} +(\w+)\({bound[2]},", x) for x in lines[index + 1 :])
    following = calls and (call[1] for call in calls if call and call[1] in ("bind", "listen"))
    return bool(bound) and next(following, "bind") == "bind"


def _is_loopback(text):
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback

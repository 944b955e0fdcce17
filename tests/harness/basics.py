"""Ports, waiting, and the real programs that some tests need."""

import asyncio
import inspect
import os
import random
import shutil
import socket
import time

import pytest

_given_out = set()


def free_port():
    """From below the range that outgoing connections use, so that it stays free across a restart."""
    # Each test process has a share of its own.
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 4
    while True:
        port = 12000 + 4 * random.SystemRandom().randrange(5000) + worker
        if port not in _given_out:
            try:
                socket.create_server(("127.0.0.1", port)).close()
            except OSError:
                continue
            _given_out.add(port)
            return port


async def until(condition, seconds=60, every=0.05):
    """The condition's first true value. The deadline only keeps a failing test from hanging."""
    deadline = time.monotonic() + seconds
    while True:
        value = condition()
        if value := await value if inspect.isawaitable(value) else value:
            return value
        assert time.monotonic() < deadline, "waited in vain"
        await asyncio.sleep(every)


def missing(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not available")


def program(name, *folders):
    """The program's path. Without it the test is skipped, but fails under CI."""
    found = shutil.which(name, path=os.pathsep.join([*folders, os.environ["PATH"], "/usr/sbin", "/sbin"]))
    return found or missing(f"the program {name}")

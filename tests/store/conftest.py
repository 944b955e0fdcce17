import time

import pytest

from smtpbridge.store import store
from tests.store.queue_rig import Clock, Node


@pytest.fixture
def queue_clock():
    # IDs hold the real time, and retention finds old mail by its ID.
    return Clock(float(int(time.time())))


@pytest.fixture
async def new_node(database, queue_clock, monkeypatch):
    """Opens nodes on the test's database. On SQLite the one before must be closed first."""
    monkeypatch.setattr(store, "_SETTLING_SECONDS", -1)
    nodes = []

    async def make(**settings):
        nodes.append(await Node(database, queue_clock, **settings).open())
        return nodes[-1]

    yield make
    for node in nodes:
        await node.close()


@pytest.fixture
async def node(new_node):
    return await new_node()

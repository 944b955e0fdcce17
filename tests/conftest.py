from itertools import count

import pytest

from tests.fakes.clickatell_http import ClickatellHttpFake
from tests.harness.bridge import Bridge
from tests.harness.postgres import Cluster
from tests.harness.receivers import Endpoint, Mailbox


@pytest.fixture
def new_bridge(tmp_path):
    """Makes bridges, not yet started, and ends them after the test."""
    bridges, numbers = [], count(1)

    def make(**settings):
        bridges.append(Bridge(tmp_path / f"bridge{next(numbers)}", **settings))
        return bridges[-1]

    yield make
    for bridge in bridges:
        bridge.kill()
    for bridge in bridges:
        if bridge.process:
            # Shown only if the test has failed.
            print(bridge.log[-6000:])
            assert "Traceback" not in bridge.log


@pytest.fixture
async def mailbox():
    mailbox = await Mailbox().start()
    yield mailbox
    await mailbox.stop()


@pytest.fixture
async def endpoint():
    endpoint = await Endpoint().start()
    yield endpoint
    await endpoint.stop()


@pytest.fixture
async def clickatell():
    async with ClickatellHttpFake() as fake:
        yield fake


@pytest.fixture(scope="session")
def cluster():
    """Shared by tests, so one that stops PostgreSQL must make a Cluster of its own."""
    with Cluster() as cluster:
        yield cluster


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path):
    """A value for `database`: the test runs once on each kind."""
    if request.param == "sqlite":
        return str(tmp_path / "queue.db")
    return request.getfixturevalue("cluster").new_database()

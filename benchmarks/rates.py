"""Mails a second, for the bridge and its peers. Each measure gives its figures by name."""

import asyncio
import os
import sqlite3
import time
from contextlib import AsyncExitStack, closing

from benchmarks.load import (
    MAILRISE_ADDRESS,
    running_bridge,
    running_mailrise,
    running_sink,
    smtp_source,
)
from benchmarks.provider import running_provider
from tests.harness.basics import until
from tests.harness.postfix import Postfix

MAILS = 5000
SLOW_SECONDS, IN_FLIGHT = 0.2, 64
# By default Postfix pauses for a second whenever mail comes in faster than it goes out.
_DISCARDING = "default_transport = discard\nin_flow_delay = 0"


def count_in_state(database, state):
    with closing(sqlite3.connect(database)) as connection:
        return connection.execute("SELECT COUNT(*) FROM messages WHERE state = ?", [state]).fetchone()[0]


def _count_files(postfix, *queues):
    return sum(len(files) for queue in queues for _, _, files in os.walk(postfix.folder / "queue" / queue))


async def sink():
    async with running_sink() as (port, _):
        began, ended = await smtp_source(port, 4 * MAILS)
    return {"sink": 4 * MAILS / (ended - began)}


async def provider_alone():
    """How many requests the fake answers when nothing but it and a bare client run."""

    async def ask(port, count):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for _ in range(count):
            writer.write(b"POST /send HTTP/1.1\r\nContent-Length: 9\r\n\r\nDisk full")
            await reader.readuntil(b"}")
        writer.close()

    async with running_provider() as provider:
        await asyncio.gather(*(ask(provider.port, 1000) for _ in range(20)))
        tally = await provider.has_got(20_000, distinct=False)
    return {"provider": 20_000 / (tally["last"] - tally["first"])}


async def bridge_taking():
    async with running_provider() as provider, running_bridge(provider) as bridge:
        began, ended = await smtp_source(bridge.port, MAILS, "deliv_time:60")
        await bridge.stop()
        assert count_in_state(bridge.database, "scheduled") == MAILS
    return {"taking": MAILS / (ended - began)}


async def postfix_holding():
    with Postfix(f"{_DISCARDING}\nsmtpd_client_restrictions = check_client_access static:HOLD") as postfix:
        began, ended = await smtp_source(postfix.port, MAILS)
        assert _count_files(postfix, "hold") == MAILS
    return {"postfix holding": MAILS / (ended - began)}


async def postfix_discarding():
    with Postfix(_DISCARDING) as postfix:
        began, _ = await smtp_source(postfix.port, MAILS)
        await until(lambda: not _count_files(postfix, "incoming", "active"), every=0.02)
        ended = time.monotonic()
        await until(lambda: postfix.log.count("status=sent") == MAILS)
    return {"postfix discarding": MAILS / (ended - began)}


async def end_to_end(**settings):
    async with running_provider() as provider, running_bridge(provider, **settings) as bridge:
        began, _ = await smtp_source(bridge.port, MAILS)
        return MAILS / ((await provider.has_got(MAILS))["last"] - began)


async def bridge_sending():
    return {"sending": await end_to_end()}


async def mailrise_sending():
    count = MAILS // 4
    async with running_provider() as provider, running_mailrise(provider) as (port, _):
        began, _ = await smtp_source(port, count, to=MAILRISE_ADDRESS)
        return {"mailrise": count / ((await provider.has_got(count, distinct=False))["last"] - began)}


async def _against_a_slow_provider(nodes, **settings):
    count = 50 * IN_FLIGHT * nodes
    async with running_provider(SLOW_SECONDS) as provider, AsyncExitStack() as stack:
        bridges = [
            await stack.enter_async_context(running_bridge(provider, {"concurrency": IN_FLIGHT}, **settings))
            for _ in range(nodes)
        ]
        times = await asyncio.gather(*(smtp_source(bridge.port, count // nodes) for bridge in bridges))
        # From the first connection to the provider's last answer.
        return count / ((await provider.has_got(count))["last"] + SLOW_SECONDS - min(times)[0])


async def slow_provider():
    return {"slow": await _against_a_slow_provider(1)}


async def postgres_sending(cluster):
    return {"postgres": await end_to_end(database=cluster.new_database())}


async def postgres_nodes(cluster):
    return {
        f"slow on {nodes}": await _against_a_slow_provider(nodes, database=cluster.new_database())
        for nodes in (1, 2)
    }

"""A provider that does as little as it can, in a process of its own, so that it is never what is measured."""

import asyncio
import json
import re
import sys
import time
from contextlib import asynccontextmanager

import aiohttp
import uvloop

from tests.harness.basics import free_port, until

_LENGTH = re.compile(rb"content-length: *(\d+)", re.IGNORECASE)
_REFERENCE = re.compile(rb'"ref": ?"(\w+)"')
_ALERT = re.compile(rb"ALERT (\d+)")


class _Connection(asyncio.Protocol):
    def __init__(self, tally, delay):
        self._tally, self._delay, self._buffer = tally, delay, b""

    def connection_made(self, transport):
        self._transport = transport

    def data_received(self, data):
        self._buffer += data
        head, blank_line, body = self._buffer.partition(b"\r\n\r\n")
        length = _LENGTH.search(head)
        if blank_line and len(body) >= (int(length[1]) if length else 0):
            self._buffer = b""
            if head.startswith(b"GET"):
                self._answer(json.dumps(self._tally | {"references": len(self._tally["references"])}))
            else:
                self._take(body)

    def _take(self, body):
        tally, now = self._tally, time.monotonic()
        if alert := _ALERT.search(body):
            tally["alerts"][int(alert[1])] = now
        elif b"Disk full" in body:
            tally["messages"] += 1
            tally["first"], tally["last"] = tally["first"] or now, now
            tally["references"].update(_REFERENCE.findall(body))
        answer = f'{{"id": "{time.monotonic_ns()}"}}'
        if self._delay:
            asyncio.get_running_loop().call_later(self._delay, self._answer, answer)
        else:
            self._answer(answer)

    def _answer(self, text):
        head = f"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: {len(text)}\r\n\r\n"
        if not self._transport.is_closing():
            self._transport.write((head + text).encode())


async def _serve(port, delay):
    tally = {"messages": 0, "first": 0, "last": 0, "references": set(), "alerts": {}}
    loop = asyncio.get_running_loop()
    await loop.create_server(lambda: _Connection(tally, delay), "127.0.0.1", port, backlog=1024)
    print("ready", flush=True)
    await asyncio.Event().wait()


class Provider:
    def __init__(self):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/send"

    def table(self, **settings):
        body = {"to": "+{{ to }}", "body": "{{ text }}", "ref": "{{ id }}"}
        return {"type": "http", "url": self.url, "json": body, "response": {"id": {"json": "id"}}} | settings

    async def tally(self):
        async with aiohttp.request("GET", self.url) as answer:
            return await answer.json()

    async def has_got(self, count, distinct=True):
        """Waits for that many messages, and checks that none came twice."""

        async def complete():
            tally = await self.tally()
            return tally if tally["messages"] >= count else None

        tally = await until(complete, seconds=600, every=0.25)
        assert tally["messages"] == count and (tally["references"] == count or not distinct), tally
        return tally


@asynccontextmanager
async def running_provider(delay=0):
    provider = Provider()
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", __name__, str(provider.port), str(delay), stdout=asyncio.subprocess.PIPE
    )
    try:
        await process.stdout.readline()
        yield provider
    finally:
        process.kill()
        await process.wait()


if __name__ == "__main__":
    uvloop.run(_serve(int(sys.argv[1]), float(sys.argv[2])))

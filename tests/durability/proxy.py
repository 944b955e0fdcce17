"""A TCP proxy before a test's PostgreSQL, which can lose a commit or its answer, or stall a session."""

import asyncio
from contextlib import suppress

from tests.harness.basics import free_port


class Proxy:
    def __init__(self, cluster):
        self._cluster_port = cluster.port
        self._port = free_port()
        self._tasks = set()
        self._marker = self._fault = None
        self.struck = False

    def before(self, url):
        return url.replace(f":{self._cluster_port}/", f":{self._port}/")

    def spoil(self, text, fault):
        """Once, in the transaction that writes this text: `lose the commit`, `lose the answer` or `stall`."""
        self._marker, self._fault, self.struck = text.encode(), fault, False

    async def _serve(self, client_reader, client):
        self._tasks.add(asyncio.current_task())
        server_reader, server = await asyncio.open_connection("127.0.0.1", self._cluster_port)
        answers = asyncio.create_task(_copy(server_reader, client))
        with suppress(OSError, asyncio.CancelledError):
            await self._pass_requests(client_reader, server, server_reader, answers)
        answers.cancel()
        client.close()
        server.close()

    async def _pass_requests(self, client_reader, server, server_reader, answers):
        fault = None
        while data := await client_reader.read(1 << 20):
            if self._marker and self._marker in data:
                fault, self._marker = self._fault, None
            if fault == "stall":
                # All but the closing Sync: the session is then not idle, and no timeout ends it.
                server.write(data[:-5])
                self.struck = True
                await asyncio.Event().wait()
            if fault and b"COMMIT" in data:
                answers.cancel()
                await asyncio.wait([answers])
                if fault == "lose the answer":
                    server.write(data)
                    await server_reader.readuntil(b"COMMIT")
                self.struck = True
                return
            server.write(data)

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self._port)
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)


async def _copy(reader, writer):
    with suppress(OSError):
        while data := await reader.read(1 << 20):
            writer.write(data)
    writer.close()

"""Where the bridge's mail and callbacks arrive. Each can be stopped, and started again on its port."""

import asyncio
import email
import email.policy
from functools import partial
from typing import NamedTuple

from aiohttp import web
from aiosmtpd.smtp import SMTP

from tests.harness.basics import free_port


class Received(NamedTuple):
    to: list
    raw: bytes

    @property
    def message(self):
        return email.message_from_bytes(self.raw, policy=email.policy.default)

    @property
    def lines(self):
        return email.message_from_bytes(self.raw).get_payload(decode=True).decode().splitlines()


class Mailbox:
    def __init__(self, **smtp_options):
        self.port = free_port()
        self.mails = []
        # The answer to RCPT, by address.
        self.refusals = {}
        self._protocol = partial(SMTP, self, hostname="relay.example.org", **smtp_options)

    def table(self, **extra):
        """For `[mail]`."""
        return {"relay": f"smtp://127.0.0.1:{self.port}", "sender": "smtpbridge@example.org"} | extra

    def to(self, address):
        return [mail for mail in self.mails if address in mail.to]

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address not in self.refusals:
            envelope.rcpt_tos.append(address)
        return self.refusals.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        self.mails.append(Received(envelope.rcpt_tos, envelope.original_content))
        return "250 OK"

    async def start(self, **server_options):
        loop = asyncio.get_running_loop()
        self._server = await loop.create_server(self._protocol, "127.0.0.1", self.port, **server_options)
        return self

    async def stop(self):
        self._server.close()


class Call(NamedTuple):
    method: str
    headers: dict
    query: dict
    form: dict
    body: bytes


class Endpoint:
    """A sender's URL. It records each request, and answers with `status`."""

    def __init__(self):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/status"
        self.calls = []
        self.status = 200

    async def _record(self, request):
        body = await request.read()
        self.calls.append(
            Call(request.method, dict(request.headers), dict(request.query), dict(await request.post()), body)
        )
        return web.Response(status=self.status)

    async def start(self):
        self._runner = web.ServerRunner(web.Server(self._record, access_log=None), shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port).start()
        return self

    async def stop(self):
        await self._runner.cleanup()

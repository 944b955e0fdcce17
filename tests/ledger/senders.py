"""Senders that behave as mail servers do: each offers the same mail again until it gets 250."""

import asyncio
from dataclasses import dataclass
from itertools import count

import aiosmtplib

from tests.harness.bridge import command_body, send_mail

REPLY_ADDRESS = "replies@example.org"
_SENDERS = 6
# More than the 2,000 messages that the store writes at once.
_LARGE = range(2100, 6500)


@dataclass
class Mail:
    serial: int
    recipients: int
    wants_reply: bool
    wants_callbacks: bool
    # From the 250.
    id: str = ""

    @property
    def text(self):
        return f"Alert {self.serial}"

    @property
    def numbers(self):
        return [f"4477009{position:05d}" for position in range(self.recipients)]

    @property
    def messages(self):
        """The number of each, by the bridge's ID."""
        return {f"{self.id}{position:06x}": number for position, number in enumerate(self.numbers)}

    @property
    def headers(self):
        return (
            "Received: by relay.example.org; Mon, 5 Jan 2026 08:00:00 +0000\n"
            f"Message-ID: <{self.serial}@example.org>\nDate: Mon, 5 Jan 2026 08:00:00 +0000\n"
        )

    @property
    def body(self):
        lines = [f"text:{self.text}", *(f"to:{number}" for number in self.numbers)]
        lines += [f"reply:{REPLY_ADDRESS}"] * self.wants_reply + ["callback:3"] * self.wants_callbacks
        return command_body(*lines)


class Senders:
    def __init__(self, random, ports):
        self.acknowledged = []
        self.merged = 0
        self._random = random
        self._ports = ports
        self._serials = count(1)
        self._tasks = []
        self._stopping = False

    def start(self):
        self._tasks += [asyncio.create_task(self._send_small_mails()) for _ in range(_SENDERS)]

    def send_large_mail(self, wants_callbacks):
        mail = Mail(next(self._serials), self._random.choice(_LARGE), True, wants_callbacks)
        self._tasks.append(asyncio.create_task(self._deliver(mail)))

    async def finish(self):
        """Each sender goes on until the mail that it has begun is acknowledged."""
        self._stopping = True
        await asyncio.gather(*self._tasks)

    def cancel(self):
        for task in self._tasks:
            task.cancel()

    async def _send_small_mails(self):
        random = self._random
        while not self._stopping:
            wishes = random.random() < 0.3, random.random() < 0.2
            await self._deliver(Mail(next(self._serials), random.choice((1, 1, 1, 2, 5)), *wishes))
            await asyncio.sleep(random.uniform(0, 0.15))

    async def _deliver(self, mail):
        while not (answer := await self._offer(mail)):
            await asyncio.sleep(0.1)
        mail.id = answer.mail_id
        self.merged += "Already" in answer.text
        self.acknowledged.append(mail)

    async def _offer(self, mail):
        """The 250, or None. A node that is silent for too long is given up for the next."""
        try:
            async with asyncio.timeout(5 if mail.recipients < _LARGE.start else 15):
                answer = await send_mail(self._random.choice(self._ports), mail.body, headers=mail.headers)
        except (aiosmtplib.SMTPException, OSError):
            return None
        assert answer.code < 500, answer
        return answer if answer.code == 250 else None

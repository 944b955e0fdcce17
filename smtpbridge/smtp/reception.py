"""What the bridge answers to a login, a recipient and a whole mail."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple, TypeVar

from smtpbridge import log
from smtpbridge.intake.directory import Directory, Envelope, Refused, is_command_address, local_part
from smtpbridge.intake.reader import read_mail
from smtpbridge.sms.alphabet import one_line
from smtpbridge.sms.codes import Err
from smtpbridge.sms.message import Mail, Refusal
from smtpbridge.store.accept import accept
from smtpbridge.store.store import Store
from smtpbridge.store.transaction import StoreError

T = TypeVar("T")
# Up to the first size a mail is read on the event loop. From the second, one at a time, for its memory.
_SMALL_BYTES, _LARGE_BYTES = 4096, 256 * 1024
_FEW_RECIPIENTS = 20
_FREE_FAILURES = 3
_FORGET_SECONDS = 600
_LONGEST_DELAY = 15


class Answer(NamedTuple):
    line: str
    # Seconds to wait before giving it.
    delay: float = 0


class Reception:
    def __init__(self, store: Store, directory: Directory) -> None:
        self._store = store
        self.directory = directory
        self._one_large_mail = asyncio.Lock()
        # Wide, so that checks of a hash, which mostly wait for their turn, leave threads for mail.
        self._threads = ThreadPoolExecutor(64, "intake")
        self._failures: dict[str, tuple[int, float]] = {}

    def _in_thread(self, function: Callable[..., T], *arguments: object) -> asyncio.Future[T]:
        return asyncio.get_running_loop().run_in_executor(self._threads, function, *arguments)

    def _delay_failure(self, peer: str) -> float:
        """Only the answer to a failure waits, so right credentials from the same address never do."""
        count, last = self._failures.pop(peer, (0, 0))
        count = count + 1 if time.monotonic() - last < _FORGET_SECONDS else 1
        self._failures[peer] = count, time.monotonic()
        if len(self._failures) > 10_000:
            del self._failures[next(iter(self._failures))]
        return min(max(0, count - _FREE_FAILURES), _LONGEST_DELAY)

    async def log_in(self, user: str, password: str, peer: str) -> tuple[str | None, Answer]:
        try:
            account = await self._in_thread(self.directory.log_in, {"user": user, "password": password}, peer)
        except Refused as refused:
            # Not the user's name: it may be the password, typed into the wrong field.
            cause = refused.detail if refused.code == Err.IP_LOCKDOWN else "the user or password is wrong"
            log.warning("login failed", peer=peer, cause=cause)
            return None, Answer(f"535 5.7.8 Authentication failed: {cause}", self._delay_failure(peer))
        return account, Answer("235 2.7.0 Authentication successful")

    def why_refuse(self, address: str, account: str | None) -> Refusal | None:
        if is_command_address(address):
            return None
        shown = one_line(local_part(address), 40)
        if not account and self.directory.is_plain_address(address):
            return Refusal(
                Err.AUTHENTICATION, "log in, or send from one of an account's trusted_networks", shown
            )
        try:
            self.directory.numbers_of(address, account)
        except Refused as refused:
            return refused.refusal(shown)
        return None

    async def record_refusal(self, refusal: Refusal, envelope: Envelope) -> None:
        with suppress(StoreError):
            await accept(
                self._store, Mail([refusal], envelope.account or "", envelope.peer, one_line(envelope.sender))
            )

    async def take(self, data: bytes, envelope: Envelope) -> Answer:
        """Raises StoreError if the mail could not be stored."""
        directory = self.directory
        if len(data) > _LARGE_BYTES:
            async with self._one_large_mail:
                return await self._store_mail(await self._in_thread(read_mail, data, envelope, directory))
        if (
            len(data) > _SMALL_BYTES
            or len(envelope.recipients) > _FEW_RECIPIENTS
            or directory.has_slow_passwords
        ):
            return await self._store_mail(await self._in_thread(read_mail, data, envelope, directory))
        return await self._store_mail(read_mail(data, envelope, directory))

    async def _store_mail(self, mail: Mail) -> Answer:
        stored = await accept(self._store, mail)
        refusal = stored.totals.first_refusal
        failed_login = refusal and refusal.code in (Err.AUTHENTICATION, Err.IP_LOCKDOWN)
        delay = self._delay_failure(mail.peer) if failed_login else 0
        if stored.merged:
            return Answer(f"250 2.0.0 Already queued as {stored.mail_id}")
        if mail.ignored:
            return Answer(f"250 2.0.0 Not sent: {mail.ignored}")
        if stored.totals.taken or not refusal:
            return Answer(f"250 2.0.0 Queued as {stored.mail_id}")
        if mail.reply_to:
            return Answer(f"250 2.0.0 Nothing to send in {stored.mail_id}; the reply will say why", delay)
        return Answer(f"550 {'5.7.1' if failed_login else '5.6.0'} {refusal}", delay)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

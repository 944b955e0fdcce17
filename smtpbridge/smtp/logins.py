"""Keeps wrong passwords from costing those who have the right one."""

import asyncio
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar
from weakref import WeakValueDictionary

from smtpbridge.intake import passwords
from smtpbridge.intake.directory import Directory

T = TypeVar("T")


class NeedsHashing(Exception):
    pass


class QuickDirectory(Directory):
    """Raises NeedsHashing where a login would run scrypt. Only reading a mail shows whether it would."""

    def log_in(self, given: Mapping[str, str], peer: str, known: str | None = None) -> str:
        for account in self.accounts.values():
            is_meant = "password" in given and given.get("user") in (None, account.user)
            if is_meant and account.password and passwords.is_slow(account.password.get_secret_value()):
                raise NeedsHashing
        return super().log_in(given, peer, known)


class Hashing:
    """Threads for that work alone. Addresses take turns, so one that guesses cannot fill the line."""

    def __init__(self) -> None:
        self.threads = ThreadPoolExecutor(2, "hashing")
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def run(self, peer: str, work: Callable[[], T]) -> T:
        turn = self._turns.setdefault(peer, asyncio.Lock())
        async with turn:
            return await asyncio.get_running_loop().run_in_executor(self.threads, work)

"""Keeps waiting times true when the system clock is stepped.

Without this, a step forward would expire the whole queue, and a step back would stall it.
"""

import time

from smtpbridge import log
from smtpbridge.sms.states import UNFINISHED
from smtpbridge.store.transaction import TOPICS, Tx

_SMALLEST_JUMP = 20


def _elapsed() -> float:
    # Unlike the monotonic clock, this one runs on during a suspend, when time really does pass.
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class JumpDetector:
    def __init__(self) -> None:
        self._offset = time.time() - _elapsed()

    def measure(self, now: float) -> float:
        jump = now - _elapsed() - self._offset
        if abs(jump) >= _SMALLEST_JUMP:
            return jump
        self._offset += jump
        return 0

    def accept(self, jump: float) -> None:
        self._offset += jump


async def shift_times(tx: Tx, seconds: float) -> None:
    await tx.run(
        "UPDATE messages SET wake_at = wake_at + ?, expires_at = expires_at + ? WHERE state = ANY(?)",
        seconds,
        seconds,
        list(UNFINISHED),
    )
    await tx.run("UPDATE outbox SET due_at = due_at + ?, created_at = created_at + ?", seconds, seconds)
    await tx.run("UPDATE mails SET report_at = report_at + ? WHERE report_at IS NOT NULL", seconds)
    tx.topics.update(TOPICS)
    tx.log(log.warning, "the clock jumped; waiting times were moved with it", seconds=round(seconds))

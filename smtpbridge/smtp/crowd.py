"""What all connections share: the limits, and the room that they leave."""

from collections import Counter
from typing import TYPE_CHECKING

from smtpbridge import log
from smtpbridge.smtp.settings import SmtpLimits

if TYPE_CHECKING:
    from smtpbridge.smtp.connection import Connection

_SECONDS_UNTIL_STALE = 10


class Crowd:
    def __init__(self, limits: SmtpLimits, hostname: str) -> None:
        self.limits = limits
        self.hostname = hostname
        self.connections: set[Connection] = set()
        self.buffered = 0
        self.closing = False

    def admit(self, newcomer: "Connection") -> bool:
        if len(self.connections) >= self.limits.connections:
            leaver = self._who_makes_way(newcomer)
            log.warning("too many connections", peer=(leaver or newcomer).peer, limit=self.limits.connections)
            if not leaver:
                return False
            leaver.hang_up("421 4.4.2 Too slow, and the connection is needed")
        self.connections.add(newcomer)
        return True

    def _who_makes_way(self, newcomer: "Connection") -> "Connection | None":
        """Neither idle connections nor one greedy address may shut all mail out."""
        held = Counter(one.peer for one in self.connections)
        stale_before = newcomer.mail_began_at - _SECONDS_UNTIL_STALE
        fair_share = held[newcomer.peer] + 1
        candidates = (
            one
            for one in self.connections
            if not one.is_storing and (one.mail_began_at < stale_before or held[one.peer] > fair_share)
        )
        return min(candidates, key=lambda one: (-held[one.peer], one.mail_began_at), default=None)

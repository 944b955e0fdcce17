"""Keeps messages away from a backend that is failing, and finds out when it is back."""

import time
from collections.abc import Callable

from smtpbridge import log
from smtpbridge.sms.outcomes import Retry, Unknown

_FAULTS = 3
_LONGEST_PROBE_WAIT = 15
_LONGEST_PAUSE = 3600
_ALARMS = {
    "login": "the provider refuses our login; its messages are kept or rerouted",
    "credit": "the provider has no credit left; its messages are kept or rerouted",
}


class Breaker:
    def __init__(self, name: str, is_full: Callable[[], bool]) -> None:
        self._name = name
        self._is_full = is_full
        self.clock: Callable[[], float] = time.monotonic
        self._failed_messages: set[str] = set()
        self._faults = 0
        self._failing_since = 0.0
        self._probe_wait = 1.0
        self._probe_at = 0.0
        self._paused_until = 0.0
        # While it is open, only probes go to the backend.
        self.is_open = False
        self.is_down = False
        # True once it has answered, until it is down. A backend that was never tried is neither.
        self.is_up = False
        self.cause = ""
        self.detail = ""

    @property
    def seconds_to_wait(self) -> float:
        now = self.clock()
        wait = max(0, self._paused_until - now)
        if not self.is_open:
            return wait
        # With every slot taken by a request that hangs, it must not pass for one that is only busy.
        return max(wait, self._probe_at - now, 1 if self._is_full() else 0)

    @property
    def seconds_down(self) -> float:
        return self.clock() - self._failing_since if self.is_down else 0

    def probing(self) -> None:
        """The wait counts from the probe's start, so that one which hangs does not put off the next."""
        self._probe_wait = min(2 * self._probe_wait, _LONGEST_PROBE_WAIT)
        self._probe_at = self.clock() + self._probe_wait

    def succeeded(self) -> None:
        if self.is_down:
            log.warning("backend is up again", backend=self._name)
        self._failed_messages.clear()
        self._faults, self._probe_wait = 0, 1
        self.is_open, self.is_down, self.is_up = False, False, True
        self.cause = self.detail = ""

    def failed(self, message_id: str, outcome: Retry | Unknown) -> None:
        cause = outcome.cause if isinstance(outcome, Retry) else "unavailable"
        if not self._faults:
            self._failing_since = self.clock()
        self._faults += 1
        is_down = self._faults >= _FAULTS or cause in _ALARMS
        if is_down and (not self.is_down or cause != self.cause):
            log.error(_ALARMS.get(cause, "backend is down"), backend=self._name, cause=outcome.detail)
        self.is_down, self.cause, self.detail = is_down or self.is_down, cause, outcome.detail
        self.is_up = self.is_up and not is_down
        if not self.is_open:
            # One message that fails again and again may itself be the fault, and must not stop the others.
            self._failed_messages.add(message_id)
            if len(self._failed_messages) >= _FAULTS or cause in _ALARMS:
                self.is_open = True
                self._probe_at = self.clock() + self._probe_wait

    def pause(self, seconds: float) -> None:
        """The provider's own wish, which holds even if another request succeeds meanwhile."""
        self._paused_until = max(self._paused_until, self.clock() + min(seconds, _LONGEST_PAUSE))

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
    def __init__(self, name: str, clock: Callable[[], float] = time.monotonic) -> None:
        self._name = name
        self._clock = clock
        self._failed_messages: set[str] = set()
        self._faults = 0
        self._failing_since = 0.0
        self._probe_wait = 1.0
        self._resume_at = 0.0
        self.is_open = False
        self.is_down = False
        self.cause = ""
        self.detail = ""

    @property
    def seconds_to_wait(self) -> float:
        return max(0, self._resume_at - self._clock())

    @property
    def seconds_down(self) -> float:
        return self._clock() - self._failing_since if self.is_down else 0

    def probing(self) -> None:
        """The wait counts from the probe's start, so that one which hangs does not put off the next."""
        self._probe_wait = min(2 * self._probe_wait, _LONGEST_PROBE_WAIT)
        self._pause(self._probe_wait)

    def succeeded(self) -> None:
        if self.is_down:
            log.warning("backend is up again", backend=self._name)
        if self.is_open:
            self._resume_at = 0
        self._failed_messages.clear()
        self._faults, self._probe_wait = 0, 1
        self.is_open = self.is_down = False
        self.cause = self.detail = ""

    def failed(self, message_id: str, outcome: Retry | Unknown) -> None:
        cause = outcome.cause if isinstance(outcome, Retry) else "unavailable"
        if not self._faults:
            self._failing_since = self._clock()
        self._faults += 1
        is_down = self._faults >= _FAULTS or cause in _ALARMS
        if is_down and (not self.is_down or cause != self.cause):
            log.error(_ALARMS.get(cause, "backend is down"), backend=self._name, cause=outcome.detail)
        self.is_down, self.cause, self.detail = is_down or self.is_down, cause, outcome.detail
        if not self.is_open:
            # One message that fails again and again may itself be the fault, and must not stop the others.
            self._failed_messages.add(message_id)
            if len(self._failed_messages) >= _FAULTS or cause in _ALARMS:
                self.is_open = True
                self._pause(self._probe_wait)
        if isinstance(outcome, Retry):
            self._pause(min(outcome.after, _LONGEST_PAUSE))

    def _pause(self, seconds: float) -> None:
        self._resume_at = max(self._resume_at, self._clock() + seconds)

"""A Clickatell that spoils a share of its requests, before or after it has done their work."""

import asyncio
from collections import Counter, defaultdict

from tests.fakes.base import text_reply
from tests.fakes.clickatell_http import ClickatellHttpFake
from tests.fakes.mischief import drop_connection

_BEFORE_THE_WORK = ("429", "500", "drop", "timeout")
_AFTER_THE_WORK = ("500", "drop", "timeout")


class UnreliableProvider(ClickatellHttpFake):
    def __init__(self, random, fault_share):
        super().__init__()
        self.fault_share = fault_share
        self.faults = Counter()
        self._random = random
        self._by_reference = defaultdict(list)

    def take(self, *arguments, **details):
        sms = super().take(*arguments, **details)
        self._by_reference[sms.reference].append(sms)
        return sms

    def referred_to(self, reference):
        return self._by_reference[reference] if reference else []

    async def _handle(self, request):
        if self._random.random() >= self.fault_share:
            return await super()._handle(request)
        does_the_work = self._random.random() < 0.5
        fault = self._random.choice(_AFTER_THE_WORK if does_the_work else _BEFORE_THE_WORK)
        self.faults[fault] += 1
        if does_the_work:
            await super()._handle(request)
        if fault == "drop":
            return await drop_connection(request, text_reply(""))
        if fault == "timeout":
            await asyncio.Event().wait()
        return text_reply("Sorry", int(fault))

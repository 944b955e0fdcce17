"""/healthz and /metrics. They need no login, so they hold no number, text or secret."""

import asyncio
import time
from collections.abc import Iterator
from typing import Any

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from smtpbridge.store import views
from smtpbridge.store.marks import write_marks
from smtpbridge.store.transaction import StoreError, Tx
from smtpbridge.web.bridge import Bridge

_SECONDS_TO_WRITE = 5
# Anyone may ask, so the answer to one request serves the others of that moment.
_FRESH_SECONDS = 0.5
_RESULTS = ("sent", "delivered", "failed", "retry", "unknown")


async def _touch(tx: Tx) -> None:
    await write_marks(tx, {f"health/{tx.node}": tx.now}, until=tx.now + 3600)


def _gauge(name: str, meaning: str, label: str, values: dict[str, Any]) -> Metric:
    family = GaugeMetricFamily(f"smtpbridge_{name}", meaning, labels=[label])
    for key, value in values.items():
        if value is not None:
            family.add_metric([key], float(value))
    return family


class _Snapshot(Collector):
    def __init__(self, bridge: Bridge, overview: dict[str, Any] | None, faults: list[str]) -> None:
        self._bridge, self._overview, self._faults = bridge, overview, faults

    def collect(self) -> Iterator[Metric]:
        health, counts = self._bridge.backend_health(), self._bridge.store.counts
        yield GaugeMetricFamily("smtpbridge_healthy", "1 if /healthz passes.", value=not self._faults)
        if overview := self._overview:
            yield _gauge("queue_messages", "Messages that are not finished.", "state", overview["depth"])
            oldest = overview["oldest_seconds"]
            yield GaugeMetricFamily(
                "smtpbridge_queue_oldest_seconds", "The longest wait of a due message.", value=oldest
            )
            yield GaugeMetricFamily(
                "smtpbridge_outbox_items", "Mail and callbacks still owed.", value=overview["outbox"]
            )
        for field, meaning in (
            ("up", "0 while the backend fails."),
            ("in_flight", "Requests that await an answer."),
            ("balance", "The provider's balance, where low_balance is set."),
        ):
            yield _gauge(
                f"backend_{field}", meaning, "backend", {name: one[field] for name, one in health.items()}
            )
        results = CounterMetricFamily(
            "smtpbridge_messages", "Results on this node.", labels=["backend", "result"]
        )
        always = {(name, result) for name in health for result in _RESULTS} | {
            ("", "refused"),
            ("", "suppressed"),
        }
        for labels in sorted(always | set(counts)):
            results.add_metric(labels, counts[labels])
        yield results


class Health:
    def __init__(self, bridge: Bridge) -> None:
        self._bridge = bridge
        self._probe: asyncio.Task[bool] | None = None
        self._probed_at = 0.0

    async def _can_write(self) -> bool:
        try:
            await asyncio.wait_for(self._bridge.store.write(_touch), _SECONDS_TO_WRITE)
        except (StoreError, TimeoutError):
            return False
        return True

    async def _faults(self) -> list[str]:
        if not self._probe or (self._probe.done() and time.monotonic() - self._probed_at > _FRESH_SECONDS):
            self._probe, self._probed_at = asyncio.create_task(self._can_write()), time.monotonic()
        faults = [] if await asyncio.shield(self._probe) else ["the database cannot be written"]
        return faults + [f"the worker for {name} has died" for name in self._bridge.dead_workers()]

    async def healthz(self, request: web.Request) -> web.Response:
        faults = await self._faults()
        return web.Response(status=503 if faults else 200, text="\n".join(faults or ["ok"]) + "\n")

    async def metrics(self, request: web.Request) -> web.Response:
        try:
            overview = await self._bridge.store.read(views.overview)
        except StoreError:
            overview = None
        registry = CollectorRegistry()
        registry.register(_Snapshot(self._bridge, overview, await self._faults()))
        ProcessCollector(namespace="smtpbridge", registry=registry)
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=generate_latest(registry), headers=headers)

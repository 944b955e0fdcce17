"""Calls an account's URLs: with status callbacks, and with SMS from phones."""

import asyncio
import ssl
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import urlencode

import httpx

from smtpbridge import log
from smtpbridge.notify.formats import callback_fields
from smtpbridge.notify.patience import wait_as_clickatell, wait_for_days
from smtpbridge.store import outbox
from smtpbridge.store.outbox import Item
from smtpbridge.store.store import Store

_AT_ONCE = 8
_SECONDS = 15


class Caller:
    def __init__(self, store: Store, api_ids: Mapping[str, str]) -> None:
        self._store = store
        self._api_ids = api_ids
        self._tls: ssl.SSLContext | None = None

    async def deliver(self, channel: str, items: Sequence[Item]) -> None:
        account = channel.partition("/")[2]
        call = self._call_back if channel == outbox.callback_channel(account) else self._forward
        # One message's statuses go in their order, and so do one phone's texts.
        series: dict[str, list[Item]] = {}
        for item in items:
            series.setdefault(item.payload.get("apiMsgId") or item.payload["from"], []).append(item)
        waiting = iter(series.values())
        self._tls = self._tls or await asyncio.to_thread(ssl.create_default_context)

        async def work(tls: ssl.SSLContext) -> None:
            headers = {"User-Agent": "smtpbridge"}
            async with httpx.AsyncClient(
                verify=tls, trust_env=False, timeout=_SECONDS, headers=headers
            ) as client:
                for one_series in waiting:
                    for item in one_series:
                        await outbox.settle(self._store, [(item, await call(client, account, item))])

        await asyncio.gather(*(work(self._tls) for _ in range(min(_AT_ONCE, len(series)))))

    async def _call_back(self, client: httpx.AsyncClient, account: str, item: Item) -> float | None:
        about = {"id": item.payload["apiMsgId"], "status": item.payload["status"], "account": account}
        target = self._store.rules.policy(account).callback
        fault = "the account has no callback now"
        if target:
            style, method = target.format.split("_")
            fields = callback_fields(style, {"api_id": self._api_ids.get(account, ""), **item.payload})
            password = target.password.get_secret_value() if target.password else ""
            login = {"auth": (target.user, password)} if target.user else {}
            if method == "get":
                url = f"{target.url}{'&' if '?' in target.url else '?'}{urlencode(fields)}"
                fault = await _request(client, "GET", url, **login)
            else:
                fault = await _request(client, "POST", target.url, data=fields, **login)
        if not fault:
            log.info("called back", **about)
            return None
        wait = wait_as_clickatell(item)
        log.warning("callback failed" if wait else "callback given up", **about, cause=fault)
        if wait is None:
            text = f"The callback with status {about['status']} for ID: {about['id']} was given up: {fault}"
            await self._store.write(outbox.tell_operator, text)
        return wait

    async def _forward(self, client: httpx.AsyncClient, account: str, item: Item) -> float | None:
        targets = self._store.rules.policy(account).inbound
        fault = "the account has no inbound url now"
        if targets and targets.url:
            fault = await _request(client, "POST", targets.url, json=item.payload)
        if not fault:
            log.info("forwarded", id=item.payload["id"], account=account)
            return None
        log.warning("forwarding failed", id=item.payload["id"], account=account, cause=fault)
        wait = wait_for_days(item)
        if wait is None:
            text = f"The SMS {item.payload['id']} could not be forwarded: {fault}. See `smtpbridge inbound`."
            await self._store.write(outbox.tell_operator, text)
        return wait


async def _request(client: httpx.AsyncClient, method: str, url: str, **how: Any) -> str:
    """Returns the fault, if any. It never quotes the URL, which may hold a token."""
    try:
        async with asyncio.timeout(_SECONDS), client.stream(method, url, **how) as response:
            # A short answer is read, so that its connection can be used again.
            async for _ in response.aiter_raw():
                if response.num_bytes_downloaded > 65536:
                    break
            return "" if response.is_success else f"HTTP {response.status_code}"
    except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
        return type(error).__name__

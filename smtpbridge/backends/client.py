"""HTTP to a provider. Every failure leaves here as retry (nothing was sent) or unknown (it may have been)."""

import asyncio
import base64
import codecs
import ssl
import time
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from functools import cached_property
from pathlib import Path
from urllib.parse import quote

import httpx

from smtpbridge.sms.outcomes import Rejected, Retry, Unknown

_Value = str | bytes | int | float | None
Fields = Mapping[str, _Value] | Iterable[tuple[str, _Value]]
_NOTHING_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout, httpx.ProxyError)
_CONNECT_SECONDS = 5
_LONGEST_WAIT_SECONDS = 24 * 3600
# Shorter than servers keep an idle connection: one closed under a request would be an unknown outcome.
_KEEP_ALIVE_SECONDS = 1.5
_HEADERS = {"User-Agent": "smtpbridge", "Accept": "*/*", "Accept-Encoding": "identity"}


class ProviderError(Exception):
    def __init__(self, outcome: Rejected | Retry | Unknown) -> None:
        super().__init__(outcome.detail)
        self.outcome = outcome

    @property
    def is_rejection(self) -> bool:
        return isinstance(self.outcome, Rejected)


class Unreachable(ProviderError):
    """No connection could be made."""


def unreadable(what: str = "answer") -> ProviderError:
    return ProviderError(Unknown(f"the provider's {what} cannot be read"))


def encode_fields(fields: Fields) -> str:
    """A query string or a form. None leaves its field out."""
    pairs = fields.items() if isinstance(fields, Mapping) else fields
    return "&".join(
        f"{quote(name, safe='')}={quote(value if isinstance(value, bytes) else str(value), safe='')}"
        for name, value in pairs
        if value is not None
    )


def basic_login(user: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


@dataclass(frozen=True)
class Answer:
    status: int
    headers: Mapping[str, str]
    body: bytes

    @cached_property
    def text(self) -> str:
        if self.body.startswith((codecs.BOM_UTF16_BE, codecs.BOM_UTF16_LE)):
            return self.body.decode("utf-16", "replace")
        charset = self.headers.get("content-type", "").lower().partition("charset=")[2].strip('"; ')
        try:
            return self.body.decode(charset or "utf-8").removeprefix("\ufeff")
        except (LookupError, ValueError):
            return self.body.decode("latin-1")

    @property
    def retry_after(self) -> float:
        value = self.headers.get("retry-after", "").strip()
        try:
            wait = float(value) if value.isdigit() else parsedate_to_datetime(value).timestamp() - time.time()
        except (ValueError, OverflowError):
            return 0
        return min(max(0, wait), _LONGEST_WAIT_SECONDS)

    def status_outcome(self, detail: str = "") -> Retry | Unknown | None:
        """What the HTTP status alone says. None for 2xx, and for a 4xx that may be the message's fault."""
        detail = f"HTTP {self.status} {detail}".strip()
        if self.status in (401, 403, 407):
            return Retry(detail, "login", self.retry_after)
        if self.status == 402:
            return Retry(detail, "credit", self.retry_after)
        if self.status in (408, 429, 503):
            return Retry(detail, after=self.retry_after)
        if self.status in (301, 307, 308):
            return Retry(f"{detail}, a redirect, which is never followed; correct the backend's url")
        if self.status >= 500:
            return Unknown(detail, server_error=True)
        # A 302 or 303 may also come after the work was done.
        return None if 200 <= self.status < 300 or self.status >= 400 else Unknown(f"{detail}, a redirect")

    def require_success(self) -> "Answer":
        """For providers that tell of a bad message in a 200. From them, a 4xx means a wrong URL."""
        if not 200 <= self.status < 300:
            wrong_url = Retry(f"HTTP {self.status}; check the backend's url")
            raise ProviderError(self.status_outcome() or wrong_url)
        return self


class Client:
    def __init__(self, timeout: float, answer_bytes: int, ca_file: Path | None, proxy: str | None) -> None:
        self._timeout = timeout
        self._answer_bytes = answer_bytes
        self._ca_file = ca_file
        self._proxy = proxy
        self._idle: list[httpx.AsyncHTTPTransport] = []
        self._tls: ssl.SSLContext | None = None

    async def request(
        self,
        method: str,
        url: str,
        query: Fields = (),
        form: Fields | None = None,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> Answer:
        if encoded := encode_fields(query):
            url += ("&" if "?" in url else "?") + encoded
        all_headers = httpx.Headers(_HEADERS)
        if form is not None:
            body = encode_fields(form).encode()
            all_headers["Content-Type"] = "application/x-www-form-urlencoded"
        all_headers.update(headers)
        try:
            request = httpx.Request(method, url, headers=all_headers, content=body)
        except httpx.InvalidURL:
            raise ProviderError(Rejected(101, "the request's URL would be invalid or too long")) from None
        if request.url.userinfo:
            login = basic_login(request.url.username, request.url.password)
            request.headers.setdefault("Authorization", login)
        return await self._exchange(request)

    async def _new_transport(self) -> httpx.AsyncHTTPTransport:
        """Each request in flight has its own: one shared pool slows down sharply as it fills."""
        try:
            self._tls = self._tls or await asyncio.to_thread(ssl.create_default_context, cafile=self._ca_file)
        except OSError as error:
            raise ProviderError(Retry(f"ca_file cannot be used: {error.strerror}")) from None
        limits = httpx.Limits(keepalive_expiry=_KEEP_ALIVE_SECONDS)
        return httpx.AsyncHTTPTransport(self._tls, limits=limits, proxy=self._proxy)

    async def _exchange(self, request: httpx.Request) -> Answer:
        # TCP and TLS each get this long, and must fail before the deadline to count as "nothing sent".
        request.extensions["timeout"] = {"connect": min(_CONNECT_SECONDS, self._timeout / 3)}
        transport = self._idle.pop() if self._idle else await self._new_transport()
        try:
            async with asyncio.timeout(self._timeout):
                response = await transport.handle_async_request(request)
                try:
                    return Answer(response.status_code, response.headers, await self._read(response))
                finally:
                    await response.aclose()
        except _NOTHING_SENT as error:
            raise Unreachable(Retry(f"no connection: {str(error) or type(error).__name__}")) from None
        except TimeoutError:
            raise ProviderError(Unknown(f"no answer within {self._timeout:g} s")) from None
        except (httpx.HTTPError, OSError, zlib.error) as error:
            raise ProviderError(Unknown(f"no readable answer: {type(error).__name__}")) from None
        finally:
            self._idle.append(transport)

    async def _read(self, response: httpx.Response) -> bytes:
        body = bytearray()
        async for chunk in response.aiter_raw():
            body += chunk
            if len(body) > self._answer_bytes:
                break
        if response.headers.get("content-encoding", "").lower() in ("gzip", "deflate"):
            body = bytearray(zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(body, self._answer_bytes + 1))
        if len(body) > self._answer_bytes:
            raise ProviderError(Unknown(f"the answer is larger than {self._answer_bytes} bytes"))
        return bytes(body)

    async def close(self) -> None:
        while self._idle:
            await self._idle.pop().aclose()

"""Sends through a provider that its settings describe."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from smtpbridge.backends.base import (
    Backend,
    Hook,
    HookRefused,
    Surroundings,
    Unsupported,
    decode_field,
    query_each,
)
from smtpbridge.backends.client import Answer, ProviderError, basic_login, unreadable
from smtpbridge.backends.generic import hooks, templates
from smtpbridge.backends.generic.picking import Source, first
from smtpbridge.backends.generic.settings import ErrorRule, GenericSettings, Request
from smtpbridge.backends.generic.signatures import is_genuine
from smtpbridge.sms.codes import Err
from smtpbridge.sms.ids import MAIL_ID_LENGTH
from smtpbridge.sms.message import Message
from smtpbridge.sms.outcomes import Accepted, Outcome, Receipt, Rejected, Report, Retry, Sent, Unknown

_SECRET_NAME = re.compile("pass|pwd|secret|token|key|auth", re.IGNORECASE)
_WEB_PAGE = re.compile(r"\s*<(?:!doctype html|html)", re.IGNORECASE)


class Generic(Backend[GenericSettings]):
    settings_class = GenericSettings

    def __init__(self, name: str, settings: GenericSettings, surroundings: Surroundings) -> None:
        super().__init__(name, settings, surroundings)
        self.idempotent = settings.idempotent
        self.has_status_polling = settings.status is not None
        self.hook_answer = settings.hook_answer
        self._variables = {name: value or None for name, value in settings.vars.items()}

    def _values(self, message: Message) -> dict[str, Any]:
        options, is_binary = message.options, message.coding == "binary"
        return self._variables | {
            "id": message.id,
            "id_number": _id_number(message.id),
            "to": message.to,
            "text": message.text,
            "sender": self.sender_of(message) or None,
            "parts": message.parts,
            "unicode": message.coding == "ucs2",
            "flash": options.flash,
            "binary": is_binary,
            "data": message.data if is_binary else None,
            "udh": bytes.fromhex(options.header) or None,
            "hex": message.data.hex().upper() if is_binary else message.ucs2_hex,
            "udh_hex": options.header or None,
            "priority": options.queue,
            "validity": options.validity,
            "mo": options.mo,
            "max_credits": options.max_credits,
            "callback_url": self.status_url,
        }

    def _url_of(self, request: Request) -> str:
        base = request.url or self.settings.url or ""
        if not request.path:
            return base
        # A lookup's path without a leading slash continues the path that messages are sent to.
        path = (
            request.path
            if request.path.startswith("/")
            else f"{self.settings.path.rstrip('/')}/{request.path}"
        )
        return base.rstrip("/") + path

    async def _request(self, request: Request, values: Mapping[str, Any]) -> Answer:
        settings = self.settings
        headers: dict[str, str] = {}
        body = None
        if request.json_body is not None:
            body = json.dumps(templates.fill(request.json_body, values), default=bytes.hex).encode()
            headers["content-type"] = "application/json"
        elif request.xml is not None:
            body = templates.fill_xml(request.xml, values)
            headers["content-type"] = "text/xml; charset=utf-8"
        if login := settings.basic_auth:
            user, password = (templates.fill_text(part, values) for part in (login.user, login.password))
            headers["authorization"] = basic_login(user, password)
        filled = templates.fill_headers(settings.headers | request.headers, values)
        form = None if request.form is None else templates.fill_fields(request.form, values)
        return await self.client.request(
            request.method or ("GET" if body is None and form is None else "POST"),
            templates.fill_url(self._url_of(request), values),
            templates.fill_fields(request.query, values),
            form,
            body,
            headers | {name.lower(): value for name, value in filled.items()},
        )

    def _by_rule(self, answer: Answer, source: Source) -> Outcome | None:
        response = self.settings.response
        codes = response.code.texts(source) if response.code else []
        for rule in response.rules:
            if _applies(rule, answer, codes):
                return _ruled(rule, self._detail(answer, source), answer)
        # A code that no rule knows is a failure that nobody classified, so the message is kept.
        return Retry(self._detail(answer, source)) if codes and answer.status < 300 else None

    def _detail(self, answer: Answer, source: Source) -> str:
        response = self.settings.response
        words = f"{first(response.code, source)} {first(response.detail, source)}".strip()
        return f"HTTP {answer.status} {words or ('' if _WEB_PAGE.match(answer.text) else answer.text[:2000])}".strip()

    def _failure(self, answer: Answer, source: Source) -> Outcome | None:
        if outcome := self._by_rule(answer, source):
            return outcome
        if 200 <= answer.status < 300:
            return None
        detail = self._detail(answer, source)
        return answer.status_outcome(detail.partition(" ")[2].partition(" ")[2]) or Rejected(
            Err.PARAMETERS, detail
        )

    async def send(self, batch: Sequence[Message]) -> list[Outcome]:
        (message,) = batch
        answer = await self._request(self.settings, self._values(message))
        source = Source(answer.text, answer.body, answer.headers)
        response = self.settings.response
        outcome = self._failure(answer, source)
        ids = tuple(text.strip() for text in response.id.texts(source)) if response.id else ()
        if isinstance(outcome, Accepted):
            return [Accepted(ids or ((message.id,) if self.idempotent else ()))]
        if outcome:
            # Some parts were taken and some were not: a resend would repeat the first.
            return [
                Unknown(outcome.detail)
                if ids and message.parts > 1 and isinstance(outcome, Retry)
                else outcome
            ]
        if response.id and not ids:
            return [Unknown(f"HTTP {answer.status}, but the answer holds no ID")]
        if response.success and first(response.success, source) in ("", "false"):
            return [Unknown(f"HTTP {answer.status}, but the answer does not say that the message was taken")]
        if not (response.id or response.success) and _WEB_PAGE.match(answer.text):
            return [Unknown(f"HTTP {answer.status}, but the answer is a web page")]
        return [Accepted(ids)]

    async def _look_up(self, request: Request | None, **values: str) -> Source:
        if request is None:
            raise Unsupported
        answer = await self._request(request, self._variables | values)
        source = Source(answer.text, answer.body, answer.headers)
        if not 200 <= answer.status < 300:
            failure = self._failure(answer, source)
            raise ProviderError(
                failure if failure and not isinstance(failure, Accepted) else Retry(f"HTTP {answer.status}")
            )
        return source

    async def confirm(self, message: Message) -> Accepted | None:
        lookup = self.settings.confirm
        ids = lookup.value.texts(await self._look_up(lookup, id=message.id, to=message.to)) if lookup else []
        return Accepted(tuple(ids[:1])) if ids else None

    async def balance(self) -> float:
        lookup = self.settings.balance
        source = await self._look_up(lookup)
        try:
            return float(first(lookup.value if lookup else None, source))
        except ValueError:
            raise unreadable() from None

    async def query(self, provider_id: str = "", message_id: str = "") -> Receipt:
        lookup, receipts = self.settings.status, self.settings.receipt
        if not (lookup and receipts and provider_id):
            raise Unsupported
        source = await self._look_up(lookup, provider_id=provider_id)
        word = first(lookup.value, source)
        detail = f"{word} {first(lookup.detail, source)}".strip()
        return Receipt(hooks.status_of(word, receipts.statuses), provider_id, detail=detail)

    async def poll_statuses(self, sent: Sequence[Sent]) -> list[Report]:
        return await query_each(self, [part for message in sent for part in message.provider_ids])

    async def check_login(self) -> None:
        if not self.settings.login_check:
            await self.balance()
            return
        try:
            await self._look_up(self.settings.login_check)
        except ProviderError as error:
            # A provider that finds fault with the request has let the login pass.
            if not error.is_rejection or error.outcome.detail.startswith("HTTP 404"):
                raise

    async def read_hook(self, hook: Hook) -> list[Report]:
        settings = self.settings
        source = Source(decode_field(hook.body), hook.body, hook.headers, hook.fields)
        if settings.signature and not is_genuine(settings.signature, settings.vars, hook, source):
            raise HookRefused
        if hook.body.strip() and "json" in hook.headers.get("content-type", ""):
            json.loads(source.text)
        receipts = hooks.read_receipts(settings.receipt, source) if settings.receipt else []
        inbound = hooks.read_inbound(settings.inbound, source, hook) if settings.inbound else []
        # Some providers send both kinds to one URL, so the kind only decides what could be either.
        return [*inbound] if inbound and (hook.kind == "inbound" or not receipts) else [*receipts]

    def secrets(self) -> Iterator[str]:
        yield from super().secrets()
        settings = self.settings
        login = dict(settings.basic_auth) if settings.basic_auth else {}
        query = dict(parse_qsl(urlsplit(settings.url or "").query))
        for table in (
            settings.vars,
            settings.headers,
            settings.query,
            settings.form,
            settings.json_body,
            login,
            query,
        ):
            yield from _secrets_in(table)
        if settings.xml:
            yield from (
                value
                for name, value in re.findall(r'([\w-]+)(?:>|=")([^<"{]+)', settings.xml)
                if _SECRET_NAME.search(name)
            )
        if login:
            yield basic_login(
                *(templates.fill_text(login[part], settings.vars) for part in ("user", "password"))
            )[6:]


def _id_number(message_id: str) -> int:
    """For a duplicate guard that takes 32 bits. The messages of one mail never share a number."""
    return (int(message_id[:MAIL_ID_LENGTH], 16) + int(message_id[MAIL_ID_LENGTH:], 16)) % 0x7FFFFFFF


def _secrets_in(tree: Any, is_secret: bool = False) -> Iterator[str]:
    if isinstance(tree, dict):
        for name, item in tree.items():
            yield from _secrets_in(item, is_secret or bool(_SECRET_NAME.search(name)))
    elif isinstance(tree, list):
        for item in tree:
            yield from _secrets_in(item, is_secret)
    elif is_secret and isinstance(tree, str) and "{{" not in tree:
        yield tree
        yield tree.partition(" ")[2]  # without its "Bearer"


def _applies(rule: ErrorRule, answer: Answer, codes: list[str]) -> bool:
    return (
        (not rule.status or answer.status in rule.status)
        and (not rule.code or any(code in rule.code for code in codes))
        and (rule.match is None or bool(re.search(rule.match, answer.text)))
    )


def _ruled(rule: ErrorRule, detail: str, answer: Answer) -> Outcome:
    match rule.outcome:
        case "accepted":
            return Accepted()
        case "rejected":
            return Rejected(rule.error, detail)
        case "unknown":
            return Unknown(detail, server_error=answer.status >= 500)
        case "retry":
            return Retry(detail, after=answer.retry_after)
        case cause:
            return Retry(detail, cause, answer.retry_after)

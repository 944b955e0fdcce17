"""TraiTel's HTTP gateway, which answers one CSV row for each recipient."""

import csv
import hashlib
import hmac
import re
import secrets
from collections.abc import Mapping, Sequence
from typing import Any

from smtpbridge.backends.base import Backend, BackendSettings, Hook, HookRefused
from smtpbridge.backends.client import Answer, ProviderError, Unreachable, unreadable
from smtpbridge.section import Secret, WebUrl
from smtpbridge.sms.codes import Err, Feature, Status
from smtpbridge.sms.ids import mail_of
from smtpbridge.sms.message import Message
from smtpbridge.sms.outcomes import (
    Accepted,
    Inbound,
    Outcome,
    Receipt,
    Rejected,
    Report,
    Retry,
    Sent,
    Unknown,
)

_SECOND_HOST = "https://api2.traitel.com.au"
_NUMBERS_A_REQUEST = 10
_ASCII = re.compile("[\r\n -~]*")
_FITS_A_ROW = re.compile("(?! )[ !#-+\\--~]*(?<! )")  # no comma, quote or line break: a job has no quoting
_NOTIFICATIONS = {"0": Status.DELIVERED, "67": Status.UNDELIVERED, "70": Status.EXPIRED}
_JOB_STATUSES = {"success": Status.DELIVERED, "failed": Status.UNDELIVERED, "pending": Status.AT_GATEWAY}


class TraiTelSettings(BackendSettings):
    user: str
    password: Secret
    second_url: WebUrl | None = None
    subid: str | None = None
    jobs: bool = True
    verify: bool = True


def _fits_a_job(message: Message) -> bool:
    return message.parts == 1 and message.coding == "gsm" and bool(_FITS_A_ROW.fullmatch(message.text))


def _error(text: str) -> Rejected | Retry:
    detail, lower = f"TraiTel: {text.removeprefix('Error:').strip()}", text.lower()
    if "credit" in lower or "funds" in lower:
        return Retry(detail, "credit")
    if "premium" in lower or "non-mobile" in lower:
        return Rejected(Err.DESTINATION, detail)
    return Retry(detail, "login" if re.search("authentication|login|disabled", lower) else "unavailable")


class TraiTel(Backend[TraiTelSettings]):
    settings_class = TraiTelSettings
    features = Feature.TEXT | Feature.UCS2 | Feature.CONCAT | Feature.NUMERIC | Feature.DELIVACK
    default_url = "https://api.traitel.com.au"
    batch_size = 100
    has_status_polling = True

    async def _request(self, method: str, path: str, **parts: Any) -> Answer:
        second = self.settings.second_url or (None if self.settings.url else _SECOND_HOST)
        try:
            answer = await self.client.request(method, self.url + path, **parts)
        except Unreachable:
            # After any other failure the first host may have sent the message.
            if not second:
                raise
            answer = await self.client.request(method, second.rstrip("/") + path, **parts)
        return answer.require_success()

    def _login(self) -> dict[str, Any]:
        return {"user": self.settings.user, "pass": self.settings.password.get_secret_value()}

    async def _ask(self, path: str, fields: Mapping[str, Any]) -> str:
        text = (await self._request("POST", path, form=self._login() | dict(fields))).text.strip()
        if text.startswith("Error:"):
            raise ProviderError(Rejected(103, text) if "job ID" in text else _error(text))
        return text

    def joins(self, batch: Sequence[Message], message: Message) -> bool:
        first = batch[0]
        if message.options != first.options or any(other.to == message.to for other in batch):
            return False
        if mail_of(message.id) != mail_of(first.id):
            return False
        if all(other.text == message.text for other in batch):
            return len(batch) < _NUMBERS_A_REQUEST
        # The manual gives a job no sender and no sub-account.
        has_extras = self._reply_to(message) or self.settings.subid
        return self.settings.jobs and not has_extras and _fits_a_job(first) and _fits_a_job(message)

    def _reply_to(self, message: Message) -> str | None:
        sender = self.sender_of(message).removeprefix("+")
        return sender if sender.isdigit() else None

    async def send(self, batch: Sequence[Message]) -> list[Outcome]:
        first = batch[0]
        # Only verbose output carries the IDs that receipts refer to.
        fields = self._login() | {"output": "verbose"}
        if any(message.text != first.text for message in batch):
            rows = "".join(f"{message.to},{key},{message.text}\n" for key, message in enumerate(batch, 1))
            body, content_type = _multipart(fields | {"mode": "job", "key": "yes"}, rows)
            answer = await self._request(
                "POST", "/smsgateway.pl", body=body, headers={"Content-Type": content_type}
            )
            return _outcomes(batch, answer.text)
        # Outside Unicode mode TraiTel vouches for ASCII only.
        is_unicode = first.coding == "ucs2" or not _ASCII.fullmatch(first.text)
        fields |= {
            "to": ",".join(message.to for message in batch),
            "message": first.ucs2_hex if is_unicode else first.text,
            "unicode": "true" if is_unicode else None,
            "concatenate": "true",
            "replyto": self._reply_to(first),
            "subid": self.settings.subid,
        }
        return _outcomes(batch, (await self._request("POST", "/smsgateway.pl", form=fields)).text)

    async def _job_rows(self, job: str, mode: str) -> list[list[str]]:
        text = await self._ask("/smsgateway.pl", {"mode": mode, "jobid": job, "key": "yes"})
        rows = ([field.strip() for field in line.split(",", 5)] for line in text.split("\n"))
        return [[*row, "", "", ""] for row in rows if len(row) >= 3 and row[0].isdigit()]

    async def poll_statuses(self, sent: Sequence[Sent]) -> list[Report]:
        """Only messages of a job can be asked about.

        An `update` is told once, and would be lost in a crash. So it is asked first, and the
        whole `status` list only if it leaves one of the messages that are due unexplained.
        """
        reports: list[Report] = []
        for job in sorted({message.poll_key for message in sent if message.poll_key}):
            owners = {message.to: message for message in sent if message.poll_key == job}
            try:
                rows = await self._job_rows(job, "update")
                if not set(owners) <= {row[0] for row in rows}:
                    rows = await self._job_rows(job, "status")
            except ProviderError as error:
                if error.is_rejection:
                    continue
                raise
            for number, key, status, _, has_reply, reply, *_ in rows:
                if number in owners and status.lower() in _JOB_STATUSES:
                    reports.append(Receipt(_JOB_STATUSES[status.lower()], owners[number].provider_ids[0]))
                # With a hook, replies are forwarded to it, and would come twice.
                if has_reply.lower() == "yes" and not self.settings.hook_token:
                    reports.append(Inbound(number, reply, key=f"{job} {key} {reply}"))
        return reports

    async def balance(self) -> float:
        text = await self._ask("/selfserve.pl", {"mode": "balance"})
        amount = re.search(r"(?:^|\s)\$?(-?[\d,]+(?:\.\d+)?)$", text)
        if not amount or text.startswith("<"):
            raise unreadable()
        return float(amount[1].replace(",", ""))

    async def read_hook(self, hook: Hook) -> list[Report]:
        fields = hook.fields
        if "tt_id" in fields:
            status = _NOTIFICATIONS.get(fields.get("code", "").strip(), Status.UNKNOWN)
            return [Receipt(status, fields["tt_id"], detail=fields.get("message", ""))]
        if "message" not in fields or not fields.get("number") or "code" in fields:
            return []
        proof = fields.get("verification_id", "")
        if self.settings.verify:
            await self._verify(proof, hook.raw_fields["message"])
        text = fields["message"]
        if fields.get("unicode") == "yes":
            text = bytes.fromhex(text).decode("utf-16-be", "replace")
        part, total = int(fields.get("currentpart") or 1), int(fields.get("totalparts") or 1)
        return [
            Inbound(
                fields["number"],
                text,
                fields.get("recipient", ""),
                proof,
                fields.get("reference", ""),
                part,
                total,
            )
        ]

    async def _verify(self, proof: str, message: bytes) -> None:
        if not re.fullmatch(r"\d+(\.\d+){3}", proof):
            raise HookRefused
        digest = (await self._request("GET", "/sms_in_verify.cgi", query={"id": proof})).text.strip()
        if not re.fullmatch("[0-9a-f]{32}|Invalid .*", digest):
            raise unreadable("verification")
        if not hmac.compare_digest(
            digest.encode(), hashlib.md5(message, usedforsecurity=False).hexdigest().encode()
        ):
            raise HookRefused


def _multipart(fields: Mapping[str, str], file: str) -> tuple[bytes, str]:
    boundary = secrets.token_hex(16)
    sections = [(f'name="{name}"', value) for name, value in fields.items()]
    sections.append(('name="file"; filename="job.txt"\r\nContent-Type: text/plain', file))
    body = "".join(
        f"--{boundary}\r\nContent-Disposition: form-data; {head}\r\n\r\n{value}\r\n"
        for head, value in sections
    )
    return f"{body}--{boundary}--\r\n".encode(), f"multipart/form-data; boundary={boundary}"


def _outcomes(batch: Sequence[Message], text: str) -> list[Outcome]:
    by_number: dict[str, Outcome] = {}
    rest: Outcome = Unknown("the answer has no row for this number")
    for line in text.replace("\r", "").replace("\0", "").split("\n"):
        row = [field.strip() for field in next(csv.reader([line[:2000]]), [])] or [""]
        details = ", ".join(filter(None, row[5:7] if row[0] != "rejected" else row[6:7])) or line
        if row[0] == "accepted" and len(row) > 3 and row[2]:
            # A message that was split may have a row for each part.
            earlier = by_number.get(row[1])
            by_number[row[1]] = Accepted(
                (*(earlier.ids if isinstance(earlier, Accepted) else ()), row[2]), row[3]
            )
        elif row[0] == "rejected" and len(row) > 2:
            by_number[row[1]] = Rejected(Err.DESTINATION, f"TraiTel: {details}")
        elif row[0] == "error":
            rest = _error(" ".join(filter(None, row[1:7])))
        elif line.startswith("Error:") and not re.search(r"\b[1-9]\d* SMS messages sent", line):
            rest = _error(line)
    return [by_number.get(message.to, rest) for message in batch]

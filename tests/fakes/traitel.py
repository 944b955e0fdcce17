"""TraiTel's HTTP gateway: single messages, batch jobs, their status lists, and forwarded replies."""

import email
import hashlib
import itertools

from tests.fakes import gsm
from tests.fakes.base import OUR_NUMBER, Fake, by_query, text_reply

ENGLISH = frozenset(map(chr, [10, 13, *range(32, 127)]))
STATUSES = {None: "Pending", True: "Success", False: "Failed"}


def _fields(call):
    content_type = call.headers.get("Content-Type", "")
    if not content_type.startswith("multipart/form-data"):
        return call.fields("latin-1")
    form = email.message_from_bytes(f"Content-Type: {content_type}\r\n\r\n".encode() + call.body)
    return {
        part.get_param("name", header="content-disposition"): part.get_payload(decode=True).decode("latin-1")
        for part in form.get_payload()
    }


class TraiTelFake(Fake):
    type = "traitel"

    def __init__(self, port=0):
        super().__init__(port)
        self.jobs = {}
        # The replies that a job's list shows, by number.
        self.replies = {}
        self._told = set()
        self._digests = {}
        self._ids = map(str, itertools.count(4100000))

    def answer(self, call):
        fields = _fields(call)
        if call.path == "/sms_in_verify.cgi":
            return text_reply(self._digests.get(fields.get("id"), "Invalid ID"))
        if call.path not in ("/smsgateway.pl", "/selfserve.pl"):
            return text_reply("Not Found", 404)
        if self.busy:
            return text_reply("Service Unavailable", 503)
        return text_reply("".join(f"{line}\n" for line in self._lines(call, fields)))

    def _lines(self, call, fields):
        error = "error,,,,,,{}" if fields.get("output") == "verbose" else "Error: {}"
        if (fields.get("user"), fields.get("pass")) != (self.user, self.password):
            return [error.format("Authentication failed.")]
        match call.path, fields.get("mode"):
            case "/selfserve.pl", "balance":
                return [f"Your balance is {self.credit:.2f}"]
            case "/smsgateway.pl", "status" | "update":
                return self._list(fields)
            case "/smsgateway.pl", "job" if call.method == "POST":
                return self._job(fields)
            case "/smsgateway.pl", None if fields.get("message") and fields["to"].count(",") < 10:
                rows = [(number, "", self._text(fields)) for number in fields["to"].split(",")]
                return self._send(rows, "", fields)
        return [error.format("Invalid request.")]

    def _text(self, fields):
        is_unicode = fields.get("unicode") == "true"
        text = gsm.from_hex(fields["message"]) if is_unicode else gsm.squeezed(fields["message"], ENGLISH)
        # Without concatenation the rest arrives as messages of its own.
        return text if fields.get("concatenate") == "true" else text[: 70 if is_unicode else 160]

    def _job(self, fields):
        rows = [[field.strip() for field in line.split(",")] for line in fields["file"].split("\n") if line]
        if fields.get("key") != "yes":
            rows = [[row[0], "", *row[1:]] for row in rows]
        elif not all(0 < int(row[1]) < 2**31 for row in rows):
            return ["Error: Invalid key."]
        rows = [(number, key, gsm.squeezed(text[:160], ENGLISH)) for number, key, text, *_ in rows]
        return self._send(rows, str(8100 + len(self.jobs)), fields)

    def _send(self, rows, job, fields):
        lines, before = [], len(self.received)
        for number, key, text in rows:
            if self.credit < 1:
                lines.append("error,,,,,,Insufficient funds")
                break
            if self.is_bad(number):
                lines.append(f"rejected,{number},,{job},{key},,Not a mobile number")
                continue
            sms = self.take(number, text, next(self._ids), sender=fields.get("replyto", ""), reference=key)
            # The manual warns that columns and kinds of row may be added.
            lines += [f"accepted,{number},{sms.provider_id},{job},{key},0.10,,new", f"notice,{number},1,2"]
        if job:
            self.jobs[job] = self.received[before:]
        summary = f"{len(self.received) - before} SMS messages accepted for delivery."
        return [*lines, f"summary,,,,,{summary}"] if fields.get("output") == "verbose" else [f"Ok: {summary}"]

    def _list(self, fields):
        if fields.get("jobid") not in self.jobs:
            return ["Error: The job ID specified is invalid"]
        lines = []
        for sms in self.jobs[fields["jobid"]]:
            key = f" {sms.reference}," if fields.get("key") == "yes" else ""
            reply = f"Yes, {self.replies[sms.to]}" if sms.to in self.replies else "No, "
            lines.append(f"{sms.to},{key} {STATUSES[sms.delivered]}, 1, {reply}")
        if fields["mode"] == "update":
            lines = [line for line in lines if (fields["jobid"], line) not in self._told]
            self._told.update((fields["jobid"], line) for line in lines)
        return lines

    def receipts(self, sms, url):
        code, words = (0, "Succeeded") if sms.delivered else (67, "Failed")
        return [by_query(url, {"number": sms.to, "tt_id": sms.provider_id, "code": code, "message": words})]

    def inbound(self, sender, text, url):
        parts, callbacks = gsm.split(text, not text.isascii()), []
        for position, part in enumerate(parts, 1):
            message = part if text.isascii() else part.encode("utf-16-be").hex().upper()
            proof = f"1.2.3.{next(self._ids)}"
            self._digests[proof] = hashlib.md5(message.encode()).hexdigest()
            fields = {
                "number": sender,
                "recipient": OUR_NUMBER,
                "message": message,
                "unicode": "no" if text.isascii() else "yes",
                "currentpart": position,
                "totalparts": len(parts),
                "reference": 77 if len(parts) > 1 else 0,
                "verification_id": proof,
            }
            callbacks.append(by_query(url, fields))
        return callbacks

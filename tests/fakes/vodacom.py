"""Vodacom's XML2SMS: the GET and POST forms, SOAP 1.1 and 1.2, and the two logs."""

import itertools
import re
from xml.etree import ElementTree
from xml.sax.saxutils import escape, quoteattr

from tests.fakes import gsm
from tests.fakes.base import OUR_NUMBER, Fake, Refusal, by_query, text_reply

SERVICE = "https://soap.gsm.co.za/"
ENVELOPES = {
    "text/xml": "http://schemas.xmlsoap.org/soap/envelope/",
    "application/soap+xml": "http://www.w3.org/2003/05/soap-envelope",
}
SINGLE = ["username", "password", "number", "message"]
BATCH = ["batchcols", "batch", "gwusername", "gwpassword"]
OPERATIONS = {"SendSMS": SINGLE, "SendEMS": SINGLE, "SendMultiSMS": BATCH, "SendMultiEMS": BATCH} | {
    f"{log}LogBy{by}": ["username", "password", by.lower()]
    for log in ("Send", "Recv")
    for by in ("Key", "Watermark")
}
STATUSES = {None: "1", True: "0", False: "5"}


def _tag(name, **attributes):
    pairs = " ".join(f"{key}={quoteattr(str(value))}" for key, value in attributes.items())
    return f"<{name} {pairs}/>"


def _error(code, number=""):
    return _tag("submitresult", action="not queued", error=code, key=0, result=0, number=number)


def _requested(fields):
    """Each number with its text. A batch knows no quoting."""
    if "batch" in fields:
        rows = (row.split(",") for row in re.split("[\r\n]+", fields["batch"]) if row)
        columns = fields.get("batchcols", "").split(",")
        named = (dict(zip(columns, map(str.strip, row), strict=False)) for row in rows)
        return [(row.get("number"), row.get("message")) for row in named]
    suffixes = [name.removeprefix("number") for name in fields if name.startswith("number")]
    return [(fields[f"number{suffix}"], fields.get(f"message{suffix}")) for suffix in suffixes]


class VodacomFake(Fake):
    type = "vodacom"

    def __init__(self, port=0):
        super().__init__(port)
        self.inbox = {}
        # If set, the code that every request with a right login gets.
        self.error = None
        self.escapes_soap_results = False
        self._keys = map(str, itertools.count(20000001))

    def answer(self, call):
        if call.path == "/xml2sms.asmx":
            return self._soap(call)
        if len(self.url + call.target) > 2048:
            return text_reply("Request-URI Too Long", 414)
        action = call.path.removeprefix("/xml").strip("/")
        document = self._document(action, call.fields(), ems=call.query().get("ems") == "1")
        return text_reply(f'<?xml version="1.0"?>\n{document}', content_type="text/xml")

    def _soap(self, call):
        media_type = call.headers["Content-Type"].partition(";")[0]
        envelope = ENVELOPES[media_type]
        request = ElementTree.fromstring(call.body).find(f"{{{envelope}}}Body/{{{SERVICE}}}*")
        name = request.tag.removeprefix(f"{{{SERVICE}}}")
        fields = {child.tag.removeprefix(f"{{{SERVICE}}}"): child.text or "" for child in request}
        lacks_action = media_type == "text/xml" and call.headers.get("SOAPAction") != f'"{SERVICE}{name}"'
        if lacks_action or list(fields) != OPERATIONS.get(name):
            raise Refusal(text_reply("<Fault>The request is not valid.</Fault>", 500, media_type))
        action = name.partition("By")[0].lower() if "Log" in name else "send"
        document = self._document(action, fields, ems=name.endswith("EMS"))
        result = escape(document) if self.escapes_soap_results else document.replace(">", ' xmlns="">', 1)
        body = f'<{name}Response xmlns="{SERVICE}"><{name}Result>{result}</{name}Result></{name}Response>'
        whole = f'<s:Envelope xmlns:s="{envelope}"><s:Body>{body}</s:Body></s:Envelope>'
        return text_reply(whole, content_type=media_type)

    def _document(self, action, fields, ems):
        logins = [(fields.get(f"{gw}username"), fields.get(f"{gw}password")) for gw in ("", "gw")]
        if (self.user, self.password) not in logins:
            rows = [_error(150)]
        elif self.error or self.busy:
            rows = [_error(self.error or 160)]
        elif action == "send":
            rows = [self._submit(*pair, ems) for pair in _requested(fields)] or [_error(161)]
        elif action in ("sendlog", "recvlog"):
            rows = self._log(self._sent() if action == "sendlog" else self.inbox, fields)
        else:
            rows = [_error(159)]
        return f"<aatsms>{''.join(rows)}</aatsms>"

    def _submit(self, number, text, ems):
        if not (number and text) or len(text) > 2000:
            return _error(161, number)
        if self.is_bad(number, r"\+?[1-9]\d{6,14}"):
            return _error(154, number)
        if self.credit < 1:
            return _error(153, number)
        if any((sms.to, sms.text) == (number, text) for sms in self.received[-1000:]):
            return _error(155, number)
        text = gsm.squeezed(text if ems else text[:160])
        keys = [next(self._keys) for _ in (gsm.split(text) if ems else [text])]
        self.take(number, text, keys[0], more_ids=tuple(keys[1:]))
        return "".join(
            _tag("submitresult", action="enqueued", key=key, result=1, number=number) for key in keys
        )

    def _sent(self):
        return {
            key: {
                "tonumber": sms.to,
                "delivered": int(bool(sms.delivered)),
                "status": STATUSES[sms.delivered],
            }
            for sms in self.received
            for key in sms.ids
        }

    def _log(self, rows, fields):
        if "key" in fields:
            keys = [key for key in rows if key == fields["key"]]
        else:
            keys = [key for key in rows if int(key) >= int(fields["watermark"])][:1000]
        return [_tag("message", key=key, **rows[key]) for key in reversed(keys)]

    def keep_in_log(self, sender, text):
        """A phone's SMS that waits to be polled for."""
        self.inbox[next(self._keys)] = {"type": "received", "fromnumber": sender, "message": text}

    def receipts(self, sms, url):
        fields = {"FN": sms.to, "TN": OUR_NUMBER, "SC": int(sms.delivered), "ST": STATUSES[sms.delivered]}
        return [by_query(url, fields | {"RF": key, "TS": "2030-01-02 09:00:00"}) for key in sms.ids]

    def inbound(self, sender, text, url):
        return [by_query(url, {"fn": sender, "tn": OUR_NUMBER, "ms": text, "ts": "2030-01-02 09:00:00"})]

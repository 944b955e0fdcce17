"""Clickatell's XML API."""

from xml.etree import ElementTree

from tests.fakes.base import by_form, text_reply
from tests.fakes.clickatell import COVERED_PREFIX, SENDING, ClickatellFake, Fault

# Names are case-sensitive.
ELEMENTS = SENDING - {"climsgid"} | {"cliMsgId", "apiMsgId", "sequence_no", "msisdn", "token"}


def element(name, children):
    parent = ElementTree.Element(name)
    for child, value in children.items():
        ElementTree.SubElement(parent, child).text = value
    return parent


class ClickatellXmlFake(ClickatellFake):
    type = "clickatell_xml"

    def answer(self, call):
        if call.path != "/xml/xml":
            return text_reply("Not Found", 404)
        answers = ElementTree.Element("clickAPI")
        try:
            root = ElementTree.fromstring(call.form("latin-1").get("data", ""))
        except ElementTree.ParseError:
            root = None
        if root is None or root.tag != "clickAPI":
            answers.append(element("xmlErrorResp", {"fault": "XML error"}))
        else:
            answers.extend([self._answer_to(command) for command in root])
        document = ElementTree.tostring(answers, encoding="unicode")
        return text_reply(f'<?xml version="1.0"?>\n{document}', content_type="text/xml")

    def _answer_to(self, command):
        fields = {child.tag.lower(): child.text or "" for child in command}
        sequence = fields.pop("sequence_no", "")
        try:
            if not all(child.tag in ELEMENTS or child.tag.startswith(("mms_", "si_")) for child in command):
                raise Fault(101)
            self.log_in(fields)
            values = self._command(command.tag, fields)
        except Fault as fault:
            values = {"fault": str(fault)}
        return element(f"{command.tag}Resp", values | {"sequence_no": sequence})

    def _command(self, name, fields):
        match name:
            case "sendMsg":
                text = self.check_message(fields)
                return {"apiMsgId": self.send_to(fields["to"], text, fields)}
            case "auth":
                return {"session_id": self.open_session()}
            case "ping":
                self.ping(fields)
                return {"ok": ""}
            case "queryMsg" | "delMsg":
                provider_id, status = self.look_up(fields, stop=name == "delMsg")
                return {"apiMsgId": provider_id, "status": status}
            case "getMsgCharge" if "apimsgid" in fields:
                provider_id, status = self.look_up(fields)
                return {"apiMsgId": provider_id, "status": status, "charge": "0.8"}
            case "getBalance":
                return {"ok": f"{self.credit:.1f}"}
            case "tokenPay" if "session_id" in fields:
                self.redeem(fields)
                return {"ok": "605"}
            case "routeCoverage" if fields.get("msisdn", "").startswith(COVERED_PREFIX):
                return {"ok": "This prefix is currently supported.", "charge": "0.8"}
            case "routeCoverage":
                return {"fault": "This prefix is not currently supported."}
            # No source names these two elements; they are called after the HTTP API's paths.
            case "ind_push" | "si_push":
                return {"apiMsgId": self.push(fields, ["mms_subject" if name == "ind_push" else "si_url"])}
        raise Fault(101)

    def receipts(self, sms, url):
        document = ElementTree.tostring(element("callback", self.status_fields(sms)))
        return [by_form(url, {"data": document})]

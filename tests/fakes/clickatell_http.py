"""Clickatell's HTTP API."""

from tests.fakes.base import text_reply
from tests.fakes.clickatell import COVERED_PREFIX, ClickatellFake, Fault

MOST_NUMBERS = {"GET": 100, "POST": 300}
MMS_FIELDS = ("mms_subject", "mms_class", "mms_expire", "mms_from", "mms_url")


class ClickatellHttpFake(ClickatellFake):
    type = "clickatell_http"

    def answer(self, call):
        # Whatever the client meant, the bytes are read as Latin-1 with Windows' euro sign.
        fields = call.fields("cp1252")
        if "cliMsgId" in fields:
            fields["climsgid"] = fields.pop("cliMsgId")
        try:
            self.log_in(fields)
            text = self._command(call, fields)
        except Fault as fault:
            text = f"ERR: {fault}"
        return text_reply(text, content_type="text/html") if text else text_reply("Not Found", 404)

    def _command(self, call, fields):
        match call.path:
            case "/http/sendmsg":
                return self._send(fields, MOST_NUMBERS[call.method])
            case "/http/auth":
                return f"OK: {self.open_session()}"
            case "/http/ping":
                self.ping(fields)
                return "OK:"
            case "/http/querymsg" | "/http/delmsg":
                return "ID: {} Status: {}".format(*self.look_up(fields, stop=call.path == "/http/delmsg"))
            case "/http/getmsgcharge":
                return "apiMsgId: {} charge: 0.8 status: {}".format(*self.look_up(fields))
            case "/http/getbalance":
                return f"Credit: {self.credit:.3f}"
            case "/http/token_pay":
                self.redeem(fields)
                return "OK"
            case "/utils/routeCoverage.php" if fields.get("msisdn", "").startswith(COVERED_PREFIX):
                return "OK: This prefix is currently supported. Charge: 0.8"
            case "/utils/routeCoverage.php":
                return "ERR: This prefix is not currently supported."
            case "/mms/ind_push.php":
                return f"ID: {self.push(fields, MMS_FIELDS)} To: {fields['to']}"
            case "/mms/si_push":
                return f"ID: {self.push(fields, ['si_url'])} To: {fields['to']}"
        return None

    def _send(self, fields, most):
        text, numbers = self.check_message(fields), fields["to"].split(",")
        if len(numbers) > most:
            raise Fault(101)
        lines = []
        for number in numbers:
            try:
                line = f"ID: {self.send_to(number, text, fields)}"
            except Fault as fault:
                line = f"ERR: {fault}"
            lines.append(f"{line} To: {number}\n" if len(numbers) > 1 else line)
        return "".join(lines)

"""An SMTP client that sends exactly the bytes that it is given."""

import base64
import socket
from contextlib import suppress

from tests.harness.bridge import ACCOUNT, PHONE

TO_PHONE = f"{PHONE}@sms.example.org"
ALERT = "Subject: UPS\r\n\r\nOn battery\r\n"
ALERT_SMS = (PHONE, "UPS\nOn battery")
USER, PASSWORD = ACCOUNT["user"], ACCOUNT["password"]
# All of 127.0.0.0/8 is loopback, so a test can come from an address that no account trusts.
STRANGER = "127.0.0.2"


def b64(text):
    return base64.b64encode(text.encode()).decode()


def auth_plain(user=USER, password=PASSWORD):
    return "AUTH PLAIN " + b64(f"\0{user}\0{password}")


def wire(text):
    return text.replace("\n", "\r\n")


class Client:
    def __init__(self, address, source=None, tls=None):
        self.host = address[0]
        self.socket = socket.create_connection(address, 60, source and (source, 0))
        self._unread = b""
        if tls:
            self.shake_hands(tls)

    def shake_hands(self, context):
        self.socket = context.wrap_socket(self.socket, server_hostname=self.host)

    def start_tls(self, context):
        assert self.say("STARTTLS").startswith("220 ")
        self.shake_hands(context)

    def send(self, data):
        self.socket.sendall(data.encode() if isinstance(data, str) else data)

    def _line(self):
        while b"\r\n" not in self._unread:
            chunk = b""
            with suppress(ConnectionResetError):
                chunk = self.socket.recv(65536)
            if not chunk:
                return ""
            self._unread += chunk
        line, _, self._unread = self._unread.partition(b"\r\n")
        return line.decode("ascii")

    def answer(self):
        """Empty once the server has hung up."""
        lines = [self._line()]
        while lines[-1][3:4] == "-":
            lines.append(self._line())
        return "\n".join(lines)

    def remaining_answers(self):
        return list(iter(self.answer, ""))

    def say(self, line, end=b"\r\n"):
        self.send((line.encode() if isinstance(line, str) else line) + end)
        return self.answer()

    def codes(self, *lines, **how):
        return [int(self.say(line, **how)[:3]) for line in lines]

    def begin_mail(self, to=TO_PHONE):
        assert self.codes("MAIL FROM:<ups@example.org>", f"RCPT TO:<{to}>", "DATA") == [250, 250, 354]

    def mail(self, data=ALERT, to=TO_PHONE):
        self.begin_mail(to)
        return self.say(data, end=b".\r\n")

    def close(self):
        self.socket.close()


class Clients:
    """Opens connections, and closes them all at the end."""

    def __init__(self):
        self._all = []

    def silent(self, address, **how):
        self._all.append(Client(address, **how))
        return self._all[-1]

    def greeted(self, address, **how):
        client = self.silent(address, **how)
        assert client.answer().startswith("220 ")
        return client

    def close(self):
        for client in self._all:
            client.close()

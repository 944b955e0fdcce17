"""Reads a mail after DATA. Only CRLF.CRLF ends it: a looser end would let one mail smuggle another."""

_END = b"\r\n.\r\n"


class DataReader:
    def __init__(self) -> None:
        # As if a line had just ended, so that a lone dot ends an empty mail.
        self._buffer = bytearray(b"\r\n")
        self._keeps = True
        self.size = 0
        # What followed the end. None until the end has come.
        self.rest: bytes | None = None

    def feed(self, chunk: bytes) -> None:
        start = max(0, len(self._buffer) - len(_END) + 1)
        self._buffer += chunk
        self.size += len(chunk)
        end = self._buffer.find(_END, start)
        if end >= 0:
            self.rest = bytes(self._buffer[end + len(_END) :])
            self.size -= len(self.rest) + len(b".\r\n")
            del self._buffer[end + 2 :]
        elif not self._keeps:
            self._buffer = self._buffer[-len(_END) :]

    @property
    def stops_at_a_dot(self) -> bool:
        """Whether the sender seems to think that it has ended its mail."""
        return self._buffer[-len(_END) :].rstrip().endswith((b"\n.", b"\r."))

    def discard(self) -> None:
        """From now on, only look for the end."""
        self._keeps = False
        self._buffer = self._buffer[-len(_END) :]

    def take(self) -> bytes:
        # A single dot at a line's start stays: it comes from a device that does not double them.
        mail, self._buffer = self._buffer, bytearray()
        if b"\n.." in mail:
            mail = mail.replace(b"\n..", b"\n.")
        del mail[:2]
        return bytes(mail)

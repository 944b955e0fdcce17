"""A listener's TLS context, which follows its certificate's files as they are renewed."""

import ssl
import warnings
from typing import Any

from smtpbridge import log
from smtpbridge.smtp.settings import Listener


def load_context(listener: Listener) -> ssl.SSLContext:
    """Raises OSError if the files cannot be used."""
    assert listener.certificate
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    if listener.legacy_tls:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            context.minimum_version = ssl.TLSVersion.TLSv1
        context.set_ciphers("HIGH:!aNULL:@SECLEVEL=0")
    # An empty passphrase, so that an encrypted key is an error and not a prompt.
    context.load_cert_chain(listener.certificate, listener.key, password="")
    return context


class Certificate:
    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._stamp = self._read_stamp()
        self.context = self._latest = load_context(listener)
        # Called in every handshake, whether or not the client names a server.
        self.context.sni_callback = self._use_latest

    def _read_stamp(self) -> list[tuple[int, int, int]]:
        stats = [path.stat() for path in (self._listener.certificate, self._listener.key) if path]
        return [(stat.st_ino, stat.st_ctime_ns, stat.st_size) for stat in stats]

    def _use_latest(self, connection: Any, server_name: str | None, context: object) -> None:
        try:
            if (stamp := self._read_stamp()) != self._stamp:
                self._stamp = stamp
                self._latest = load_context(self._listener)
                log.info("certificate renewed", listener=self._listener.address)
        except OSError as error:
            log.warning("the old certificate stays in use", listener=self._listener.address, cause=error)
        if self._latest is not self.context:
            connection.context = self._latest

"""A listener's TLS context, which follows its certificate's files as they are renewed."""

import ssl
import warnings

from smtpbridge import log
from smtpbridge.smtp.settings import Listener

HANDSHAKE_SECONDS = 30


def load_context(listener: Listener) -> ssl.SSLContext:
    """Raises OSError if the files cannot be used."""
    assert listener.certificate
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    # Some distributions' Python leaves this to the system's settings.
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if listener.legacy_tls:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            context.minimum_version = ssl.TLSVersion.TLSv1
        context.set_ciphers("HIGH:!aNULL:@SECLEVEL=0")
    # An empty passphrase, so that an encrypted key is an error and not a prompt.
    context.load_cert_chain(listener.certificate, listener.key, password="")
    return context


def log_failed_handshake(listener: Listener, peer: str, error: OSError) -> None:
    cause, hint = getattr(error, "reason", None) or type(error).__name__, None
    if cause in ("UNSUPPORTED_PROTOCOL", "NO_SHARED_CIPHER") and not listener.legacy_tls:
        hint = "old firmware may need legacy_tls = true on the listener"
    elif cause == "WRONG_VERSION_NUMBER":
        hint = "the sender spoke plain SMTP where TLS was due"
    # Port checks connect and leave all day.
    write = log.warning if isinstance(error, ssl.SSLError) else log.info
    write("TLS handshake failed", peer=peer, listener=listener.address, cause=cause, hint=hint)


class Certificate:
    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._stamp = self._read_stamp()
        self._context = load_context(listener)

    def _read_stamp(self) -> list[tuple[int, int, int]]:
        stats = [path.stat() for path in (self._listener.certificate, self._listener.key) if path]
        return [(stat.st_ino, stat.st_ctime_ns, stat.st_size) for stat in stats]

    def latest(self) -> ssl.SSLContext:
        try:
            if (stamp := self._read_stamp()) != self._stamp:
                self._stamp = stamp
                self._context = load_context(self._listener)
                log.info("certificate renewed", listener=self._listener.address)
        except OSError as error:
            log.warning("the old certificate stays in use", listener=self._listener.address, cause=error)
        return self._context

"""Bytes to text, whatever the transfer encoding and however the charset is declared."""

import binascii
import codecs
import re
from contextlib import suppress

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = {"ascii", "utf-8", "iso8859-1", "cp1252"}
_NOT_CHARSETS = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined", "charmap"}
# What mail programs mean by these names is the larger Windows code page.
_SUPERSETS = {"gb2312": "gb18030", "gbk": "gb18030", "shift_jis": "cp932", "euc_kr": "cp949"}
_WINDOWS_1252 = [bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)]
_STRAY_BYTES = {0xDC00 + byte: _WINDOWS_1252[byte] for byte in range(128, 256)}
_ENCODED_WORD = re.compile(rb"=\?([^?\s]{1,40})\?([bq])\?([^?]*)\?=", re.IGNORECASE)
_BASE64_PIECE = re.compile(rb"[A-Za-z0-9+/]+")
_NOT_BASE64 = bytes(
    set(range(256)) - set(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/=")
)


def _codec(charset: str) -> str | None:
    if not charset:
        return None
    try:
        name = codecs.lookup(re.sub(r"^x-|\*.*|(?<=8859-8)-i$", "", charset.strip().lower())[:40]).name
        b"a".decode(name, "replace")
    except (LookupError, ValueError):
        return None
    return None if name in _NOT_CHARSETS else _SUPERSETS.get(name, name)


def wide_codec(data: bytes) -> str | None:
    """UTF-16 or UTF-32, where a byte-order mark or the pattern of zero bytes shows it."""
    if b"\0" not in data[:200] and not data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return None
    for mark, codec in _BOMS:
        if data.startswith(mark):
            return codec
    even, odd = data[:200:2], data[1:200:2]
    if len(odd) >= 4 and odd.count(0) > 0.6 * len(odd) and not even.count(0):
        return "utf-16-le"
    if len(odd) >= 4 and even.count(0) > 0.6 * len(even) and not odd.count(0):
        return "utf-16-be"
    return None


def decode_text(data: bytes, charset: str = "") -> str:
    if wide := wide_codec(data):
        return data.decode(wide, "replace")
    codec = _codec(charset)
    if codec and codec.startswith(("utf-16", "utf-32")):
        # Without a single zero byte, a Western text is not in a wide charset, whatever its label.
        if b"\0" in data or not data.isascii():
            return data.decode(codec, "replace")
    elif codec and codec not in _WESTERN and data.isascii():
        return data.decode(codec, "replace")  # ISO-2022-JP and UTF-7 look like ASCII.
    # Text in any other charset is almost never valid UTF-8 by chance.
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8-sig")
    if codec and codec not in _WESTERN:
        return data.decode(codec, "replace")
    if codec in ("iso8859-1", "cp1252"):
        return data.decode("latin-1").translate(_WINDOWS_1252)
    return data.decode("utf-8-sig", "surrogateescape").translate(_STRAY_BYTES)


def _base64(data: bytes) -> bytes:
    """Padding may be missing, or may stand in the middle, between pieces encoded one by one."""
    decoded = bytearray()
    for match in _BASE64_PIECE.finditer(data.translate(None, _NOT_BASE64)):
        piece = match[0]
        decoded += binascii.a2b_base64((piece[:-1] if len(piece) % 4 == 1 else piece) + b"==")
    return bytes(decoded)


def decode_transfer(data: bytes, encoding: str) -> bytes:
    encoding = encoding.strip(' ";').lower()
    # Base64 has no colon, so with one the label is wrong.
    if encoding == "base64" and b":" not in data:
        return _base64(data)
    if encoding == "quoted-printable":
        return binascii.a2b_qp(re.sub(rb"=[ \t]{1,20}(?=\r?\n)", b"=", data))
    return data


def decode_header(raw: bytes, charset: str = "") -> str:
    """Neighbouring encoded words are joined as bytes, since a character may be split across two."""
    runs: list[tuple[str | None, bytes]] = []
    position = 0
    for word in _ENCODED_WORD.finditer(raw):
        between = raw[position : word.start()]
        if between.strip():
            runs.append((None, between))
        name = word[1].decode("latin-1").lower()
        data = _base64(word[3]) if word[2] in b"bB" else binascii.a2b_qp(word[3], header=True)
        if runs and runs[-1][0] == name:
            data = runs.pop()[1] + data
        runs.append((name, data))
        position = word.end()
    runs.append((None, raw[position:]))
    return " ".join("".join(decode_text(data, name or charset) for name, data in runs).split())


def unify_line_ends(text: str) -> str:
    """CRLF, LF CR and CR CR LF are each one line end. Form feed and U+2028 are none."""
    if "\r" not in text:
        return text
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n")
    return text.replace("\n\r", "\n").replace("\r", "\n")

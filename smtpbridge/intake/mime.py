"""Splits a mail into headers and text parts, within limits.

The standard library's parser builds the whole tree before anything can be refused, takes
variables that stand first for headers, and stops at the first padding in base64.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from smtpbridge.intake.decoding import (
    decode_header,
    decode_text,
    decode_transfer,
    unify_line_ends,
    wide_codec,
)
from smtpbridge.intake.directory import LimitExceeded
from smtpbridge.intake.settings import MailLimits

_FIELD = re.compile(rb"([!-9;-~]{1,76})[ \t]{0,8}:([^\n]*+(?:\n\r?[ \t][^\n]*+)*+)(?:\n\r?(?!\n)|\n|\Z)")
_BLANK_LINE = re.compile(rb"\r{0,2}\n")
_MBOX_LINE = re.compile(rb"From \S+ +\w{3} \w{3} [ \d]\d [\d:]{5,8}[^\n]{0,20}\n")
_PARAMETER = re.compile(r'([\w*-]{1,40})\s{0,9}=\s{0,9}(?:"([^"]*)"|([^;\s]*))')
_HEADER_NAME = re.compile(
    r"subject|date|received|cc|bcc|sender|references|comments|keywords|importance|priority|precedence"
    r"|sensitivity|organi[sz]ation|autocrypt|(content|mime|message|reply|return|in|auto|x|list|resent|dkim"
    r"|arc|authentication|received|user|thread|accept|delivered|errors|disposition|mail|envelope)-.+"
)
_BINARY = re.compile(rb"[\x00-\x06\x0e-\x1a\x1c-\x1f]")
_NOT_TEXT = ("image/", "audio/", "video/", "message/", "text/rfc822-headers", "application/pdf", "application/pgp",
             "application/pkcs7", "application/x-pkcs7")  # fmt: skip


class StrayLine(NamedTuple):
    """A line that stands among the headers, and may be the start of the body instead."""

    name: str
    raw: bytes
    follows_last_header: bool


@dataclass(slots=True)
class Entity:
    """A mail, or one part of it."""

    body: bytes = b""
    headers: dict[str, bytes] = field(default_factory=dict)
    strays: list[StrayLine] = field(default_factory=list)
    has_blank_line: bool = False

    def raw(self, name: str) -> str:
        return " ".join(self.headers[name].decode("latin-1").split()) if name in self.headers else ""

    def header(self, name: str) -> str:
        if name not in self.headers:
            return ""
        return decode_header(self.headers[name][:16384], self.parameters().get("charset", ""))

    def parameters(self) -> dict[str, str]:
        found = _PARAMETER.findall(self.raw("content-type")[:2000])
        return {name.lower(): quoted or bare for name, quoted, bare in found}

    @property
    def media_type(self) -> str:
        return re.split("[; ]", self.raw("content-type"), maxsplit=1)[0].lower()


class TextPart(NamedTuple):
    text: str
    labelled_html: bool = False
    flowed: bool = False
    delete_space: bool = False
    attached: bool = False


def split_entity(data: bytes, limits: MailLimits, in_multipart: bool = False) -> Entity:
    entity = Entity()
    position = 3 if data.startswith(b"\xef\xbb\xbf") else 0
    if mbox := _MBOX_LINE.match(data, position):
        position = mbox.end()
    strays: list[tuple[str, bytes, int]] = []
    last_header = 0
    while match := _FIELD.match(data, position):
        name = match[1].decode().lower()
        is_header = _HEADER_NAME.fullmatch(name) or (name in ("to", "from") and b"@" in match[2])
        if match.end() > limits.header_bytes:
            if is_header or not strays:
                raise LimitExceeded(f"the headers are larger than {limits.header_bytes} bytes")
            break  # These are a long list of variables, and the rest of them is the body.
        if is_header:
            entity.headers.setdefault(name, match[2])
            last_header = position
        else:
            strays.append((name, match[0], position))
        position = match.end()
    if blank := _BLANK_LINE.match(data, position):
        entity.has_blank_line = True
        position = blank.end()
    if not in_multipart:
        entity.strays = [StrayLine(name, raw, start >= last_header) for name, raw, start in strays]
    entity.body = data[position:] if entity.headers or entity.has_blank_line or not in_multipart else data
    return entity


def split_mail(data: bytes, limits: MailLimits) -> Entity:
    if wide := wide_codec(data):
        data = data.decode(wide, "replace").encode()
    if b"\n" not in data[:-2]:
        data = data.replace(b"\r", b"\n")
    return split_entity(data, limits)


def _children(entity: Entity) -> Iterator[bytes]:
    boundary = entity.parameters().get("boundary", "").encode("latin-1")
    if not boundary:
        return
    start = None
    mark = re.compile(rb"--" + re.escape(boundary) + rb"(--)?[ \t\r]{0,80}(?:\n|\Z)")
    for match in mark.finditer(entity.body):
        if match.start() and entity.body[match.start() - 1] not in b"\r\n":
            continue
        if start is not None:
            yield entity.body[start : match.start()].removesuffix(b"\n").removesuffix(b"\r")
        if match[1]:
            return
        start = match.end()
    if start is not None:
        yield entity.body[start:]


def _text_of(entity: Entity) -> TextPart | None:
    media_type = entity.media_type
    if media_type.startswith(_NOT_TEXT):
        return None
    data = decode_transfer(entity.body, entity.raw("content-transfer-encoding"))
    # mailx labels text with a stray control character as binary, so look before believing it.
    if media_type.startswith("application/") and not wide_codec(data):
        sample = data[:4096]
        if len(_BINARY.findall(sample)) > 2 + len(sample) // 100:
            return None
    parameters = entity.parameters()
    return TextPart(
        unify_line_ends(decode_text(data, parameters.get("charset", ""))),
        labelled_html="html" in media_type,
        flowed=parameters.get("format", "").lower() == "flowed",
        delete_space=parameters.get("delsp", "").lower() == "yes",
        attached=entity.raw("content-disposition").lower().startswith("attachment"),
    )


def text_parts(mail: Entity, limits: MailLimits) -> list[TextPart]:
    """Every part that holds text, the best first. An attached message is never opened."""
    count = 0

    def walk(entity: Entity, depth: int) -> list[TextPart]:
        nonlocal count
        parts: list[TextPart] = []
        before = count
        if entity.media_type.startswith("multipart/"):
            if depth >= limits.mime_depth:
                raise LimitExceeded(f"the mail is nested more than {limits.mime_depth} deep")
            for child in _children(entity):
                count += 1
                if count > limits.mime_parts:
                    raise LimitExceeded(f"the mail has more than {limits.mime_parts} MIME parts")
                parts += walk(split_entity(child, limits, in_multipart=True), depth + 1)
        if count == before:
            part = _text_of(entity)
            return [part] if part and part.text.strip() else []
        if entity.media_type == "multipart/alternative":
            parts.sort(key=lambda part: part.labelled_html)
        return parts

    return sorted(walk(mail, 0), key=lambda part: part.attached)

"""Reduces the body of a plain mail to what is worth reading on a phone."""

import re

from smtpbridge.intake.markup import has_inline_markup, html_to_text, is_html, unflow
from smtpbridge.intake.mime import TextPart
from smtpbridge.sms.alphabet import storable

# Far more than any SMS holds, and enough for a rule to search.
_LONGEST_SOURCE = 1_000_000
_INVISIBLE = re.compile("[\u00ad\u034f\u200b\u2060\ufeff]|\x1b\\[[0-9;]{0,20}[A-Za-z]|(?<!\\w)\u200c")
_ATTRIBUTION = re.compile(
    r"(On|Am|Le|El|Op|Il) .{5,200} ?(wrote|schrieb.{0,80}|écrit ?|escribió|schreef.{0,80}|scritto):"
)
_ORIGINAL = re.compile(r"-{2,20} ?Original Message ?-{2,20}", re.IGNORECASE)
_PHONE_SIGNATURE = re.compile(r"Sent from my [\w ]{2,30}\.?|Get Outlook for \w+")
_RULE = re.compile(r"[-=_*~#]{4,}")
# "> 90% full" is a measurement, not a quotation.
_QUOTED = re.compile(r">(?!=| ?\d)")


def part_text(part: TextPart, drop_history: bool = True) -> str:
    part = part._replace(text=part.text[:_LONGEST_SOURCE])
    return html_to_text(part.text, drop_history) if is_html(part) or has_inline_markup(part) else unflow(part)


def collapse(text: str) -> str:
    lines = (" ".join(line.split()) for line in storable(_INVISIBLE.sub("", text)).split("\n"))
    return "\n".join(line for line in lines if line)


def _starts_history(lines: list[str], index: int) -> bool:
    following = [line.partition(":")[0] for line in lines[index : index + 5]]
    return bool(_ORIGINAL.fullmatch(lines[index])) or (
        following[:2] == ["From", "Sent"] and "Subject" in following
    )


def without_history(text: str) -> str:
    """Drop the signature and the quoted history, unless they are all that the mail has."""
    signed = re.split(r"^--[ \u00a0]$", text, maxsplit=1, flags=re.MULTILINE)[0]
    lines = [line for line in collapse(signed).split("\n") if not _RULE.fullmatch(line)]
    own: list[str] = []
    for index, line in enumerate(lines):
        if own and line[:1] in "F-" and _starts_history(lines, index):
            break
        if own and _ATTRIBUTION.fullmatch(f"{own[-1]} {line}") and not _ATTRIBUTION.fullmatch(line):
            own.pop()  # The attribution was wrapped over two lines.
        elif not (_QUOTED.match(line) or _ATTRIBUTION.fullmatch(line) or _PHONE_SIGNATURE.fullmatch(line)):
            own.append(line)
    if own or not any(map(_QUOTED.match, lines)):
        return "\n".join(own)
    return "\n".join(lines)


def compose(subject: str, body: str) -> str:
    """The subject, then the body; a subject that the body repeats is said once."""
    said = subject.removesuffix("...").rstrip(" .")
    if said and re.match(rf"{re.escape(said[:1000])}(?!\w)", body[:2000].replace("\n", " "), re.IGNORECASE):
        return body
    rest = [line for line in body.split("\n") if line.casefold() != subject.casefold()]
    return "\n".join(filter(None, [subject, *rest]))

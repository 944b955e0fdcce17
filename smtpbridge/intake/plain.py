"""Plain mail: one text, to the numbers and groups of the envelope."""

import re
from dataclasses import dataclass, field
from itertools import dropwhile

from smtpbridge.intake.directory import Directory, Envelope, LimitExceeded, Refused, local_part
from smtpbridge.intake.jobs import JobMaker
from smtpbridge.intake.mime import Entity, TextPart
from smtpbridge.intake.readable import collapse, compose, part_text, without_history
from smtpbridge.intake.settings import Account, Rule
from smtpbridge.sms.alphabet import one_line
from smtpbridge.sms.codes import Err
from smtpbridge.sms.message import Job, Options, Refusal

# Not only at the start of a line: a mail client may have run the lines together.
_COMMAND_LINE = re.compile(r"(api_id|user|password|text)[^\S\n]{0,20}:")
# How much of a mail's parts is searched for a text. Markup can take far more room than what it says.
_LONGEST_SOURCE = 1_000_000


@dataclass(slots=True)
class Wording:
    text: str = ""
    dropped_by: str = ""
    notes: list[str] = field(default_factory=list)


def _with_stray_lines(mail: Entity, parts: list[TextPart]) -> list[TextPart]:
    """A first line such as "Alarm: fan" looks like a header where no blank line marks the body."""
    strays = list(dropwhile(lambda stray: stray.name in ("to", "from"), mail.strays))
    if mail.headers and mail.has_blank_line:
        # Behind a blank line with no body, a relay has added its headers around the text.
        strays = [] if parts or "subject" in mail.headers else strays
    elif mail.headers:
        strays = [stray for stray in strays if stray.follows_last_header]
    if not strays:
        return parts
    body = parts[0] if parts else TextPart("")
    return [body._replace(text=mail.text_of_strays(strays) + body.text), *parts[1:]]


def _body(parts: list[TextPart], has_subject: bool, notes: list[str]) -> tuple[str, str]:
    """The best part's text: whole, and reduced."""
    room = _LONGEST_SOURCE
    for part in parts:
        source = part.text[:room]
        room -= len(source)
        seen, own = part_text(part._replace(text=source))
        whole = collapse(seen)
        if not whole:
            continue
        body = without_history(own) or ("" if has_subject else whole)
        kind = "an attachment" if part.attached else "HTML" if part.labelled_html else "plain text"
        if kind != "plain text":
            notes.append(f"the body was read from {kind}")
        if body != whole:
            notes.append("quoted history, a signature or ruled lines were removed")
        return whole, body
    return "", ""


def _match(rule: Rule, values: dict[str, str]) -> dict[int | str, str] | None:
    """The groups that the rule's patterns caught, by number and by name, if they all match."""
    groups: dict[int | str, str] = {}
    numbered = 0
    for name, pattern in (("sender", rule.sender), ("subject", rule.subject), ("body", rule.body)):
        if pattern is None:
            continue
        match = pattern.search(values[name])
        if not match:
            return None
        groups[0] = match[0]
        groups.update(enumerate(match.groups(""), numbered + 1))
        groups.update(match.groupdict("").items())
        numbered += pattern.groups
    return groups


def _render(source: str, values: dict[str, str], groups: dict[int | str, str]) -> str:
    from smtpbridge.intake.template import compile_template

    try:
        return collapse(compile_template(source).render(values, match=groups))
    except Exception:  # A template can raise anything, and the alert must still go out.
        return ""


def word_mail(mail: Entity, parts: list[TextPart], sender: str, account: Account) -> Wording:
    wording = Wording()
    subject = collapse(mail.header("subject"))
    parts = _with_stray_lines(mail, parts)
    whole, body = _body(parts, bool(subject), wording.notes)
    everything = f"{subject}\n{whole}\n{mail.text_of_strays(mail.strays)}".lower()
    named = {match[1] for match in _COMMAND_LINE.finditer(everything)} if "password" in everything else set()
    if "password" in named and ("api_id" in named or named >= {"user", "text"}):
        raise Refused(Err.PARAMETERS, "this mail holds a command mail's credentials; send it to sms@")
    values = {"sender": sender or mail.header("from"), "subject": subject, "body": body}
    template, groups = account.template, {}
    for number, rule in enumerate(account.rules, 1):
        if (caught := _match(rule, values)) is not None:
            if rule.drop:
                return Wording(dropped_by=f"dropped by rule {number} of the account")
            wording.notes.append(f"rule {number} of the account picked the text")
            template, groups = rule.text, caught
            break
    usual = compose(subject, body)
    if not usual:
        raise Refused(Err.EMPTY, "the mail has neither a subject nor readable text")
    wording.text = _render(template, values, groups) if template else usual
    if not wording.text:
        wording.notes.append("the template gave no text, so the subject and body are sent")
        wording.text = usual
    return wording


def address_text(text: str, envelope: Envelope, directory: Directory, name: str) -> list[Job | Refusal]:
    """One job for each phone, however many of the recipients lead to it."""
    account = directory.accounts[name]
    options = Options(concat=account.max_parts, queue=account.priority)
    maker = JobMaker(directory, name, may_cut=True)
    entries: dict[str, Job | Refusal] = {}
    for address in envelope.recipients:
        try:
            numbers = directory.numbers_of(address, name)
        except Refused as refused:
            entries[address] = refused.refusal(one_line(local_part(address), 40))
            continue
        for number in numbers:
            try:
                entries[number] = entries.get(number) or maker.make(number, text, options)
            except Refused as refused:
                entries[number] = refused.refusal(number)
    if len(entries) > directory.limits.messages:
        raise LimitExceeded(f"the mail has more than {directory.limits.messages} messages")
    return list(entries.values())

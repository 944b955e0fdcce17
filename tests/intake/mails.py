"""Builds mails for the tests, and reads them as the service would."""

from smtpbridge.intake.directory import Directory, Envelope
from smtpbridge.intake.reader import read_mail
from smtpbridge.intake.settings import Account

ONE, TWO, THREE = "447700900001", "447700900002", "447700900003"
PASSWORD = "s3cret-Word"
LOGIN = f"api_id:1234\nuser:ops\npassword:{PASSWORD}\n"
HEADERS = "From: app@example.org\nTo: sms@example.org\nSubject: ignored\n"
SMS = "sms@messaging.clickatell.com"
PEER = "192.0.2.10"


def directory(account=None, **settings):
    ops = Account(**{"api_id": "1234", "user": "ops", "password": PASSWORD} | (account or {}))
    return Directory({"ops": ops}, **settings)


def read(data, to=(SMS,), *, known=None, sender="app@example.org", peer=PEER, account=None, **settings):
    """`known` is the account of the connection, and `account` holds more settings for "ops"."""
    data = data.encode() if isinstance(data, str) else data
    return read_mail(data, Envelope(to, sender, peer, known), directory(account, **settings))


def command(lines, **settings):
    """A command mail with right credentials, in which the given lines begin at line 4."""
    return read(f"{HEADERS}\n{LOGIN}{lines}\n".replace("\n", "\r\n"), **settings)


def plain(data, to=(f"{ONE}@example.org",), **settings):
    return read(data, to, known="ops", **settings)


def labelled(media_type, body, *headers):
    head = "\n".join([f"Content-Type: {media_type}", *headers, "\n"]).encode()
    return head + (body.encode() if isinstance(body, str) else body)


def multipart(subtype, *parts, boundary=None):
    boundary = boundary or f"=_{subtype}"
    mark = f"--{boundary}".encode()
    body = b"".join(b"%b\n%b\n" % (mark, part) for part in parts) + mark + b"--\n"
    return labelled(f'multipart/{subtype};\n boundary="{boundary}"', body)


def outcome(mail):
    """Each entry as (number, text) for a job, or (number, code) for a refusal."""
    return [(entry.to, entry.text if hasattr(entry, "text") else entry.code) for entry in mail.entries]


def job_of(mail):
    assert not mail.refusals
    (job,) = mail.jobs
    return job


def refusal_of(mail):
    assert not mail.jobs
    (refusal,) = mail.refusals
    return refusal

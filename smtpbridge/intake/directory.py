"""Who may send, as which account, and to whom."""

import ipaddress
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import lru_cache

from smtpbridge.intake import passwords
from smtpbridge.intake.settings import Account, IPNetwork, MailLimits
from smtpbridge.sms.codes import Err
from smtpbridge.sms.message import Refusal, Route
from smtpbridge.sms.numbers import InvalidNumber, address_number

COMMAND_MAILBOX = "sms"


class Refused(Exception):
    """Ends the reading of a recipient, a row or a mail, whichever catches it."""

    def __init__(self, code: int, detail: str, line: int | None = None) -> None:
        self.code = code
        self.detail = f"line {line}: {detail}" if line else detail

    def refusal(self, to: str = "") -> Refusal:
        return Refusal(self.code, self.detail, to)


class LimitExceeded(Exception):
    """Refuses the whole mail, wherever it is raised."""


@dataclass(frozen=True, slots=True)
class Envelope:
    recipients: Sequence[str]
    sender: str = ""
    peer: str = ""
    # The account of the SMTP AUTH login, or else of the peer's trusted network.
    account: str | None = None


def local_part(address: str) -> str:
    """Read raw: to a mail parser, the area code of (202)555-0143@host is a comment."""
    return (address.rpartition("@")[0] if "@" in address else address).strip().strip('"').replace("\\", "")


def is_command_address(address: str) -> bool:
    return local_part(address).lower() == COMMAND_MAILBOX


@lru_cache(maxsize=1024)
def _ip(peer: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    address = ipaddress.ip_address(peer.partition("%")[0])
    return getattr(address, "ipv4_mapped", None) or address


def _within(peer: str, networks: Sequence[IPNetwork]) -> bool:
    try:
        return any(_ip(peer) in network for network in networks)
    except ValueError:  # A peer with no IP address is in no network.
        return False


def _anywhere(account: str, to: str, needs: int, max_credits: float | None) -> tuple[str, ...]:
    return ("any",)


@dataclass(frozen=True)
class Directory:
    accounts: Mapping[str, Account]
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    limits: MailLimits = field(default_factory=MailLimits)
    route: Route = _anywhere
    reply_patterns: Sequence[str] | None = None
    can_reply: bool = True
    # For dry runs without a configuration: any credentials stand for the envelope's account.
    checks_credentials: bool = True

    def trusting(self, peer: str) -> str | None:
        for name, account in self.accounts.items():
            if _within(peer, account.trusted_networks):
                return name
        return None

    def log_in(self, given: Mapping[str, str], peer: str, known: str | None = None) -> str:
        """The account of these credentials. Only the `known` account may leave some of them out."""
        if not self.checks_credentials and known:
            return known
        complete = "user" in given and "password" in given
        for name, account in self.accounts.items():
            if (complete or name == known) and _matches(account, given):
                if complete and peer and account.networks is not None and not _within(peer, account.networks):
                    raise Refused(Err.IP_LOCKDOWN, f"these credentials may not be used from {peer}")
                return name
        missing = [name for name in ("api_id", "user", "password") if name not in given]
        cause = "api_id, user or password is wrong" if complete else f"missing {', '.join(missing)}"
        raise Refused(Err.AUTHENTICATION, cause)

    def numbers_of(self, address: str, account: str | None) -> Sequence[str]:
        """The phones behind a plain mail's recipient."""
        local = local_part(address)
        if local.lower() in self.groups:
            return self.groups[local.lower()]
        if not self.is_plain_address(address):
            raise Refused(Err.DESTINATION, "not sms@, a phone number or a group")
        try:
            return [address_number(local, self.accounts[account].country if account else None)]
        except InvalidNumber as error:
            raise Refused(Err.DESTINATION, str(error)) from None

    def is_plain_address(self, address: str) -> bool:
        local = local_part(address)
        is_numeric = any(map(str.isdigit, local)) and not any(map(str.isalpha, local))
        return is_numeric or local.lower() in self.groups

    def may_reply_to(self, address: str, authenticated: bool) -> bool:
        if self.reply_patterns is None:
            return authenticated
        # A relay may read `victim%elsewhere@ours` or `elsewhere!victim@ours` as an order to forward.
        if "%" in address or "!" in address:
            return False
        return any(fnmatchcase(address.lower(), pattern.lower()) for pattern in self.reply_patterns)


def _matches(account: Account, given: Mapping[str, str]) -> bool:
    expected = {"api_id": account.api_id or "", "user": account.user or ""}
    right = True
    for name, value in expected.items():
        right &= name not in given or passwords.same(given[name], value)  # No early exit to time.
    if "password" not in given:
        return right
    stored = account.password.get_secret_value() if account.password else ""
    if not right and passwords.is_slow(stored):
        return False
    return passwords.verify(given["password"], stored) and bool(stored) and right

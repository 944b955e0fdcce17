"""Compares what the senders were promised with what the provider and the senders then got."""

from collections import Counter
from dataclasses import dataclass

from tests.ledger.senders import REPLY_ADDRESS


@dataclass
class Books:
    # Each mail that got 250.
    mails: list
    # Each SMS that the provider took, as (number, text).
    arrivals: list
    # The bridge's own account of each message, by ID.
    records: dict
    # The lines of each reply, and (ID, status) of each callback.
    replies: list
    callbacks: list

    @classmethod
    def gather(cls, senders, provider, records, mailbox, endpoint):
        return cls(
            senders.acknowledged,
            [(sms.to, sms.text) for sms in provider.received],
            records,
            [tuple(mail.lines) for mail in mailbox.to(REPLY_ADDRESS)],
            [(call.query["apiMsgId"], call.query["status"]) for call in endpoint.calls],
        )

    def _stored_mails(self):
        return [mail for mail in self.mails if f"{mail.id}000000" in self.records]

    def _owed_replies(self):
        return {
            tuple(f"ID: {name} To: {number}" for name, number in mail.messages.items())
            for mail in self._stored_mails()
            if mail.wants_reply
        }

    def _owed_callbacks(self):
        names = [name for mail in self._stored_mails() if mail.wants_callbacks for name in mail.messages]
        cancelled = {name for name, record in self.records.items() if record["state"] == "cancelled"}
        return {(name, status) for name in names for status in ("002", "006" if name in cancelled else "003")}

    def figures(self):
        promised = {name: (to, mail.text) for mail in self.mails for name, to in mail.messages.items()}
        copies = Counter(self.arrivals)
        flagged = {name for name, record in self.records.items() if record["possible_duplicate"]}
        duplicated = {name for name, sms in promised.items() if copies[sms] > 1}
        replies, callbacks = self._owed_replies(), self._owed_callbacks()
        mentioned = self.records.keys() | {name for name, _ in self.callbacks}
        return {
            "mails acknowledged": len(self.mails),
            "messages acknowledged": len(promised),
            "messages lost": sum(not copies[sms] for sms in promised.values()),
            "messages never acknowledged": len(mentioned - promised.keys()),
            "flagged as possible duplicates": len(flagged),
            "duplicates": len(duplicated),
            "duplicates not flagged": len(duplicated - flagged),
            "replies owed": len(replies),
            "replies missing": len(replies - set(self.replies)),
            "replies repeated": len(self.replies) - len(set(self.replies)),
            "callbacks owed": len(callbacks),
            "callbacks missing": len(callbacks - set(self.callbacks)),
            "callbacks repeated": len(self.callbacks) - len(set(self.callbacks)),
        }


def breaches(figures, plan):
    """The figures that must be zero under this plan, and are not."""
    forbidden = ["messages lost", "messages never acknowledged", "duplicates not flagged"]
    forbidden += ["replies missing", "callbacks missing"]
    if plan.on_unknown == "hold" or plan.is_calm:
        forbidden += ["duplicates"]
    if plan.is_calm:
        forbidden += ["flagged as possible duplicates", "replies repeated", "callbacks repeated"]
    return {name: figures[name] for name in forbidden if figures[name]}

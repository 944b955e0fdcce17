"""What the operator sees. The shapes here are the commands' JSON, so fields are only ever added."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from smtpbridge.sms.codes import error_line
from smtpbridge.sms.ids import MAIL_ID_LENGTH, id_at, mail_of, range_of
from smtpbridge.sms.states import UNFINISHED, WAITING, State
from smtpbridge.store.lanes import staged_mails
from smtpbridge.store.nodes import describe_nodes
from smtpbridge.store.records import Record, select
from smtpbridge.store.transaction import Tx

TEXT_SEARCH_DEPTH = 100_000
_END = "g"  # sorts after every ID


@dataclass(frozen=True)
class Filter:
    states: Sequence[str] = ()
    account: str = ""
    number: str = ""
    text: str = ""
    since: float | None = None
    until: float | None = None
    # For paging: only messages older than the one with this ID.
    before: str = ""
    limit: int = 100


def iso(seconds: float | None) -> str | None:
    return (
        None if seconds is None else datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
    )


def summary(record: Record) -> dict[str, Any]:
    return {
        "id": record.id,
        "created": iso(record.created_at),
        "account": record.account or None,
        "to": record.recipient,
        "text": record.text,
        "parts": record.parts,
        "priority": record.asked.queue,
        "client_id": record.client_id or None,
        "state": record.state,
        "status": f"{record.status:03d}",
        "error": f"{record.error:03d}" if record.error else None,
        "detail": error_line(record.error, record.detail) if record.error else record.detail,
        "due": iso(record.wake_at) if record.state in WAITING else None,
        "attempts": record.attempts,
        "backend": record.backend or None,
        "provider_id": record.ids[0] if record.ids else None,
        "possible_duplicate": bool(record.possible_duplicate),
    }


async def _matching_ids(tx: Tx, wanted: Filter) -> list[str]:
    low = id_at(wanted.since) if wanted.since else ""
    high = min(wanted.before or _END, id_at(wanted.until) if wanted.until else _END)
    if wanted.text and not wanted.number:
        # Text has no index, so only the newest messages are searched.
        query = "SELECT id FROM messages WHERE id < ? ORDER BY id DESC LIMIT 1 OFFSET ?"
        low = max(low, await tx.value(query, high, TEXT_SEARCH_DEPTH) or "")
    conditions: list[tuple[str, object]] = [("id >= ?", low), ("id < ?", high)]
    conditions += [(f"substr(id, 1, {MAIL_ID_LENGTH}) <> ?", mail) for mail in await staged_mails(tx)]
    if wanted.account:
        conditions.append(("account = ?", wanted.account))
    if wanted.number:
        conditions.append(("recipient = ?", wanted.number))
    if wanted.text:
        escaped = wanted.text.replace("!", "!!").replace("%", "!%").replace("_", "!_")
        conditions.append(("lower(text) LIKE lower(?) ESCAPE '!'", f"%{escaped}%"))
    variants: list[list[tuple[str, object]]] = [[]]
    if wanted.states and wanted.number:
        variants = [[("(state || '') = ANY(?)", list(wanted.states))]]
    elif wanted.states:
        # One search for each state, since each is in order in the index. Only queued has lanes.
        variants = [
            [("state = ?" if state == "queued" else "lane = '' AND state = ?", state)]
            for state in wanted.states
        ]
    ids: list[str] = []
    for variant in variants:
        clauses, values = zip(*conditions, *variant, strict=True)
        query = f"SELECT id FROM messages WHERE {' AND '.join(clauses)} ORDER BY id DESC LIMIT ?"
        ids += await tx.column(query, *values, wanted.limit)
    return sorted(ids, reverse=True)[: wanted.limit]


async def list_messages(tx: Tx, wanted: Filter) -> list[dict[str, Any]]:
    """The newest first."""
    records = await select(tx, "WHERE id = ANY(?) ORDER BY id DESC", await _matching_ids(tx, wanted))
    return list(map(summary, records))


async def find(tx: Tx, name: str, most: int = 1_000_000) -> list[str]:
    """The messages that an ID names, the newest first: ours, a mail's, a provider's or a cliMsgId."""
    if not name.isprintable():
        return []
    first, last = range_of(name.lower()) if len(name) == MAIL_ID_LENGTH else (name.lower(), name.lower())
    for query, values in (
        ("SELECT id FROM messages WHERE id BETWEEN ? AND ?", [first, last]),
        ("SELECT message_id AS id FROM parts WHERE provider_id = ? AND message_id IS NOT NULL", [name]),
        ("SELECT id FROM messages WHERE client_id = ? AND client_id <> ''", [name]),
    ):
        if ids := sorted(await tx.column(query, *values), reverse=True):
            staged = await staged_mails(tx)
            return [identity for identity in ids if mail_of(identity) not in staged][:most]
    return []


async def list_named(tx: Tx, name: str, most: int) -> list[dict[str, Any]]:
    return list(
        map(summary, await select(tx, "WHERE id = ANY(?) ORDER BY id DESC", await find(tx, name, most)))
    )


def _events(lines: str) -> list[tuple[float, str]]:
    return [
        (float(time), text) for line in lines.split("\n") if line for time, _, text in [line.partition("\t")]
    ]


async def show(tx: Tx, name: str) -> dict[str, Any] | None:
    """The newest message of that name, with its timeline."""
    ids = await find(tx, name, 21)
    records = await select(tx, "WHERE id = ?", ids[0]) if ids else []
    if not records:
        return None
    record = records[0]
    query = "SELECT peer, sender, message_id, reply_to, notes FROM mails WHERE id = ?"
    peer, sender, message_id, reply_to, notes = (await tx.rows(query, mail_of(record.id)) or [[""] * 5])[0]
    shown = summary(record)
    origin = f"mail received from {sender or '<>'} at {peer}" if peer else "created by the bridge"
    events = [(record.created_at - 0.001, origin), *_events(notes)]
    if record.state in (State.REFUSED, State.SUPPRESSED):
        events.append((record.created_at + 0.001, f"{record.state}: {shown['detail']}"))
    events += _events(record.events)
    query = "SELECT received_at, text FROM inbound WHERE answers = ?"
    events += [(time, f"the phone answered: {text}") for time, text in await tx.rows(query, record.id)]
    return shown | {
        "from": record.asked.sender or None,
        "coding": record.coding,
        "expires": iso(record.expires_at or None),
        "provider_ids": list(record.ids),
        "charge": record.charge,
        "mail": {
            "id": mail_of(record.id),
            "peer": peer,
            "sender": sender,
            "message_id": message_id,
            "reply": reply_to.split(),
        },
        "events": [
            {"time": iso(time), "event": text} for time, text in sorted(events, key=lambda event: event[0])
        ],
        "also_matching": ids[1:],
    }


async def overview(tx: Tx) -> dict[str, Any]:
    depth = dict.fromkeys(map(str, UNFINISHED), 0)
    oldest = []
    query = "SELECT state, COUNT(*), MIN(id) FROM messages WHERE state = ANY(?) GROUP BY state"
    for state, count, first in await tx.rows(query, list(UNFINISHED)):
        depth[state] = count
        if state in (State.QUEUED, State.DEFERRED, State.SENDING):
            # Its age counts from when it fell due.
            oldest += [r.expires_at - r.asked.validity * 60 for r in await select(tx, "WHERE id = ?", first)]
    hour = int(tx.now // 3600)
    query = "SELECT hour, kind, CAST(SUM(count) AS BIGINT) FROM tallies WHERE hour > ? GROUP BY hour, kind"
    tallies = {(when, kind): count for when, kind, count in await tx.rows(query, hour - 24)}
    return {
        "depth": depth,
        "oldest_seconds": max(0, tx.now - min(oldest, default=tx.now)),
        "outbox": await tx.value("SELECT COUNT(*) FROM outbox"),
        "hours": [
            {
                "start": iso(when * 3600),
                "sent": tallies.get((when, "sent"), 0),
                "failed": tallies.get((when, "failed"), 0),
            }
            for when in range(hour - 23, hour + 1)
        ],
        "nodes": await describe_nodes(tx) if tx.shared else [],
    }


async def list_opt_outs(tx: Tx) -> list[dict[str, Any]]:
    rows = await tx.rows("SELECT account, number, created_at FROM opt_outs ORDER BY account, number")
    return [{"account": account, "number": number, "since": iso(since)} for account, number, since in rows]


async def list_inbound(tx: Tx, most: int) -> list[dict[str, Any]]:
    query = (
        "SELECT id, received_at, backend, sender, recipient, text, account, "
        "answers FROM inbound ORDER BY id DESC LIMIT ?"
    )
    names = ("id", "received", "backend", "from", "to", "text", "account", "answers")
    return [
        dict(zip(names, (row[0], iso(row[1]), *list(row)[2:]), strict=True))
        for row in await tx.rows(query, most)
    ]


async def ids_in_state(tx: Tx, state: str) -> list[str]:
    staged = await staged_mails(tx)
    ids = await tx.column("SELECT id FROM messages WHERE state = ?", state)
    return [identity for identity in ids if mail_of(identity) not in staged]

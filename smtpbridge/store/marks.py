"""Small named values that outlive a restart and are shared by all nodes."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from smtpbridge.store.transaction import Tx


async def read_marks(tx: Tx, names: Sequence[str]) -> dict[str, Any]:
    rows = await tx.rows("SELECT name, value FROM marks WHERE name = ANY(?)", list(names)) if names else []
    return {name: json.loads(value) for name, value in rows}


async def read_mark(tx: Tx, name: str) -> Any:
    return (await read_marks(tx, [name])).get(name)


async def write_marks(tx: Tx, marks: Mapping[str, object], until: float | None = None) -> None:
    await tx.insert(
        "marks",
        "name, value, until",
        [(name, json.dumps(value), until) for name, value in marks.items()],
        "ON CONFLICT (name) DO UPDATE SET value = excluded.value, until = excluded.until",
    )


async def take_turn(tx: Tx, name: str, seconds: float) -> bool:
    """True at most once in that many seconds, across restarts and nodes."""
    name = f"turn/{name}"
    await tx.lock([name])
    last = await read_mark(tx, name)
    if last is not None and tx.is_recent(last, seconds):
        return False
    await write_marks(tx, {name: tx.now}, until=tx.now + seconds)
    return True


async def end_turn(tx: Tx, name: str) -> None:
    await tx.run("DELETE FROM marks WHERE name = ?", f"turn/{name}")

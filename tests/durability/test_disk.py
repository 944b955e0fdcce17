"""250 means on disk. While SQLite cannot be written mail gets 451, and then the bridge recovers by itself."""

import os
import re
import resource
import sqlite3
import subprocess
from contextlib import closing, contextmanager, suppress

import pytest

from tests.durability.probes import alert, health_becomes, recovers
from tests.harness.basics import program, until
from tests.harness.bridge import PHONE


async def test_the_mail_is_written_and_synced_before_250(new_bridge, tmp_path):
    trace, bridge = tmp_path / "trace", new_bridge()
    calls = "trace=pwrite64,fsync,fdatasync,write,writev,sendto,sendmsg"
    strace = [program("strace"), "-f", "--seccomp-bpf", "-y", "-s4096", "-e", calls, "-o", trace]
    await bridge.start(wrapper=strace)
    try:
        answers = {text: await alert(bridge, text) for text in ("Fan stopped", "Door open", "Rack too hot")}
    finally:
        await bridge.stop()

    lines = trace.read_text().splitlines()
    for text, answer in answers.items():
        written = _first(lines, rf"pwrite64\(\d+<[^>]*-wal>.*{text}")
        sync = _first(lines, r"sync\(\d+<[^>]*-wal>", written)
        # Another thread's call may come between the start of a call and its end.
        synced = _first(lines, r"sync(\(| resumed>).*= 0$", sync)
        assert synced < _first(lines, f"250 .*{answer.mail_id}")


def _first(lines, pattern, start=0):
    found = [number for number in range(start, len(lines)) if re.search(pattern, lines[number])]
    assert found, f"no system call matches {pattern}"
    return found[0]


@pytest.fixture
def small_disk(tmp_path):
    """A folder: a file system of 4 MB where one may be mounted."""
    folder = tmp_path / "disk"
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", folder], capture_output=True)
    yield folder
    if folder.is_mount():
        subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def _no_more_room(folder, bridge, but=0):
    if folder.is_mount():
        with open(folder / "ballast", "wb", buffering=0) as ballast:
            with suppress(OSError):
                while True:
                    ballast.write(bytes(4096))
            ballast.truncate(ballast.tell() - but)
        yield
        (folder / "ballast").unlink()
    else:
        # Without the right to mount, a limit on the size of the bridge's files stands in.
        size = (folder / "queue.db-wal").stat().st_size + but
        before = resource.prlimit(bridge.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
        yield
        resource.prlimit(bridge.pid, resource.RLIMIT_FSIZE, before)


async def _has_sent_one(bridge):
    await alert(bridge, "Before")
    await until(lambda: " sent " in bridge.log)
    return bridge


async def _refuses_mail(bridge):
    assert (await alert(bridge, "During")).code == 451
    await health_becomes(bridge, 503)
    assert "the database cannot be written" in bridge.log


async def test_a_full_disk(new_bridge, small_disk):
    database = small_disk / "queue.db"
    bridge = await _has_sent_one(await new_bridge(database=database, http={}).start())

    with _no_more_room(small_disk, bridge):
        await _refuses_mail(bridge)

    await recovers(bridge, database, ["Before"])


async def test_a_disk_that_fills_halfway_through_a_large_mail(new_bridge, small_disk):
    bridge = await _has_sent_one(await new_bridge(database=small_disk / "queue.db").start())
    numbers = [f"to:4477009{row:05d}" for row in range(12_000)]

    with _no_more_room(small_disk, bridge, but=1_500_000):
        assert (await bridge.command_mail("text:During", *numbers)).code == 451
    await alert(bridge, "After")

    assert await until(lambda: bridge.printed[1:]) == [(PHONE, "After")]
    assert [one["text"] for one in await bridge.json("queue", "--state", "all")] == ["After", "Before"]


async def test_a_locked_database(new_bridge):
    bridge = await _has_sent_one(await new_bridge(http={}).start())

    with closing(sqlite3.connect(bridge.database, isolation_level=None)) as rival:
        rival.execute("BEGIN IMMEDIATE")
        await _refuses_mail(bridge)

    await recovers(bridge, bridge.database, ["Before"])


async def test_a_read_only_database(new_bridge):
    bridge = await _has_sent_one(await new_bridge(http={}).start())
    await bridge.stop()
    bridge.database.chmod(0o400)
    # Root obeys a file's mode only without this capability.
    obedient = [program("setpriv"), "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    await bridge.start(wrapper=obedient)

    await _refuses_mail(bridge)
    for file in bridge.folder.glob("smtpbridge.db*"):
        file.chmod(0o600)

    await recovers(bridge, bridge.database, ["Before"])

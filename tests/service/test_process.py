"""Start, reload and stop, as systemd drives them."""

import asyncio
import socket

from tests.harness.basics import until
from tests.harness.bridge import ACCOUNT, PHONE, command_body


async def test_it_tells_systemd_and_writes_for_the_journal(new_bridge, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{tmp_path.name}{id(systemd)}")
        systemd.setblocking(False)

        async def hears(state):
            while state not in (await asyncio.get_running_loop().sock_recv(systemd, 999)).decode().split(
                "\n"
            ):
                pass

        address = "@" + systemd.getsockname()[1:].decode()
        bridge = new_bridge()
        starting = bridge.start(
            environment={"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "900000", "JOURNAL_STREAM": "1:1"}
        )
        await asyncio.gather(starting, hears("READY=1"))
        answer = await bridge.command_mail(f"to:{PHONE}", "text:private words")
        await hears("WATCHDOG=1")
        await until(lambda: bridge.printed)
        status, _ = await asyncio.gather(bridge.stop(), hears("STOPPING=1"))

    assert status == 0
    lines = bridge.log.splitlines()
    assert all(line.startswith("<6>") for line in lines)
    assert [line.split()[0] for line in lines if f"id={answer.mail_id}000000" in line] == [
        "<6>accepted",
        "<6>sent",
    ]
    assert "private words" not in bridge.log


async def test_a_port_in_use_stops_the_start_with_its_cause(new_bridge):
    bridge = new_bridge()
    with socket.create_server(("127.0.0.1", bridge.port)):
        finished = await bridge.run("serve")
    assert finished.returncode == 75
    assert finished.stderr.lower() == f"cannot listen on 127.0.0.1:{bridge.port}: address already in use.\n"


async def test_sigterm_finishes_what_is_in_flight(new_bridge, clickatell):
    bridge = await new_bridge(backends={"main": clickatell.table()}).start()

    async def answer_once_it_is_stopping(request, response):
        await until(lambda: "stopping" in bridge.log)
        return response

    clickatell.interfere = answer_once_it_is_stopping
    answer = await bridge.command_mail(f"to:{PHONE}", "text:x")
    await until(lambda: clickatell.received)

    assert await bridge.stop() == 0
    shown = await bridge.json("show", answer.mail_id)
    assert (shown["state"], shown["possible_duplicate"]) == ("sent", False)


async def test_sigterm_does_not_wait_for_a_provider_that_hangs(new_bridge, clickatell):
    bridge = await new_bridge(backends={"main": clickatell.table(timeout=600)}).start()
    clickatell.interfere = lambda request, response: asyncio.Event().wait()
    answer = await bridge.command_mail(f"to:{PHONE}", "text:x")
    await until(lambda: clickatell.received)

    assert await bridge.stop() == 0
    assert "stopping with work in flight" in bridge.log

    clickatell.interfere = None
    await bridge.start()
    await bridge.reaches(answer.mail_id, "sent")
    assert len(clickatell.received) == 1


async def test_sighup_applies_a_new_configuration_to_waiting_messages_too(new_bridge, clickatell):
    clickatell.busy = True
    bridge = await new_bridge(backends={"old": clickatell.table()}).start()
    await bridge.command_mail(f"to:{PHONE}", "text:waiting")
    await until(lambda: "deferred" in bridge.log)
    renamed = ACCOUNT | {"password": "another", "trusted_networks": ["127.0.0.1"]}

    await bridge.reload(
        accounts={"ops": renamed}, groups={"oncall": [PHONE]}, backends={"new": {"type": "console"}}
    )

    assert (await bridge.mail(command_body(f"to:{PHONE}", "text:old password"))).code == 550
    assert (await bridge.mail("", to="oncall@example.org")).code == 250
    await until(lambda: sorted(bridge.printed) == [(PHONE, "alert"), (PHONE, "waiting")])
    assert not clickatell.received


async def test_sighup_keeps_the_old_configuration_if_the_new_one_is_bad(new_bridge):
    bridge = await new_bridge().start()

    await bridge.reload(accounts={"ops": ACCOUNT | {"password": "another", "contry": "GB"}})

    assert "the old configuration stays" in bridge.log
    assert "did you mean country?" in bridge.log
    assert (await bridge.json("send", PHONE, "still works"))["state"] == "sent"
    assert (await bridge.command_mail(f"to:{PHONE}", "text:x")).code == 250


async def test_sighup_says_what_needs_a_restart(new_bridge):
    bridge = await new_bridge().start()
    await bridge.reload(listeners=[{"address": "127.0.0.1:0"}])
    await until(lambda: "this change needs a restart key=listeners" in bridge.log)

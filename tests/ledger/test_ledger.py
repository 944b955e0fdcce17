"""The short form of the trial. `python -m tests.ledger` runs the long one."""

import sys
from dataclasses import replace

import pytest

from tests.ledger import hasty_bridge
from tests.ledger.books import Books, breaches
from tests.ledger.senders import Mail
from tests.ledger.trial import Plan, Trial

PLANS = {
    "resend": Plan(kills=4),
    "hold": Plan(kills=4, on_unknown="hold"),
    "three nodes": Plan(kills=4, nodes=3, pauses=1, database_restarts=1),
    "three nodes, no faults": Plan(kills=0, nodes=3, provider_faults=0),
}


@pytest.mark.parametrize("plan", PLANS.values(), ids=PLANS)
async def test_the_promises_hold(plan, tmp_path):
    figures = await Trial(plan, tmp_path).run()

    assert breaches(figures, plan) == {}
    assert figures["messages acknowledged"] > 2000
    assert figures["replies owed"] and figures["callbacks owed"]


async def test_a_bridge_that_answers_before_it_stores_fails_the_trial(tmp_path):
    plan = Plan(kills=2, provider_faults=0, mails=10, command=(sys.executable, hasty_bridge.__file__))

    assert "messages lost" in breaches(await Trial(plan, tmp_path).run(), plan)


_MAIL = Mail(1, recipients=1, wants_reply=True, wants_callbacks=True, id="a" * 26)
((_ID, _TO),) = _MAIL.messages.items()
_SMS, _REPLY = (_TO, _MAIL.text), (f"ID: {_ID} To: {_TO}",)
_SOUND = Books(
    [_MAIL],
    [_SMS],
    {_ID: {"state": "sent", "possible_duplicate": False}},
    [_REPLY],
    [(_ID, "002"), (_ID, "003")],
)
_FLAGGED_TWICE = {"arrivals": [_SMS] * 2, "records": {_ID: {"state": "sent", "possible_duplicate": True}}}


@pytest.mark.parametrize(
    ("plan", "change", "found"),
    [
        ("resend", {}, []),
        ("resend", {"arrivals": []}, ["messages lost"]),
        ("resend", {"arrivals": [_SMS] * 2}, ["duplicates not flagged"]),
        ("resend", _FLAGGED_TWICE, []),
        ("hold", _FLAGGED_TWICE, ["duplicates"]),
        ("resend", {"replies": []}, ["replies missing"]),
        ("resend", {"callbacks": [(_ID, "002")]}, ["callbacks missing"]),
        ("resend", {"callbacks": [*_SOUND.callbacks, ("b" * 32, "002")]}, ["messages never acknowledged"]),
        ("three nodes, no faults", {"replies": [_REPLY] * 2}, ["replies repeated"]),
    ],
)
def test_the_books_show_each_kind_of_breach(plan, change, found):
    assert list(breaches(replace(_SOUND, **change).figures(), PLANS[plan])) == found

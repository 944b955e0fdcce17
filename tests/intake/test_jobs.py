"""Which alphabet, parts and backends a text gets."""

import pytest

from smtpbridge.sms.codes import Feature
from tests.intake.mails import ONE, TWO, command, job_of, outcome, plain, refusal_of


def backend_with(features, cost=1):
    def route(account, to, needs, max_credits):
        fits = to.startswith("44") and not needs & ~int(features)
        return ("main",) if fits and (max_credits is None or cost <= max_credits) else ()

    return route


def sent(text, lines="", **settings):
    return command(f"to:{ONE}\ntext:{text}\n{lines}", **settings)


@pytest.mark.parametrize(
    ("letter", "count", "parts"),
    [("x", 160, 1), ("x", 161, 2), ("€", 80, 1), ("€", 81, 2), ("Ж", 70, 1), ("Ж", 135, 3), ("x", 5355, 35)],
)
def test_parts(letter, count, parts):
    job = job_of(sent(letter * count, "concat:35"))
    assert (job.text, job.parts) == (letter * count, parts)


def test_concat_comes_from_the_mail_or_else_the_account():
    assert job_of(sent("x" * 459, account={"concat": 3})).parts == 3
    refusal = refusal_of(sent("x" * 459, "concat:2", account={"concat": 3}))
    assert refusal == (113, "line 5: the text needs 3 parts, and concat is 2", ONE)


def test_twins_are_used_only_to_stay_in_gsm():
    assert job_of(sent("“It’s\u00a0up” – ok"))[1:3] == ('"It\'s up" - ok', "gsm")
    assert job_of(sent("“Жук” – ok"))[1:3] == ("“Жук” – ok", "ucs2")


@pytest.mark.parametrize(
    ("count", "route", "code"), [(20, backend_with(-1), 113), (1, backend_with(Feature.TEXT), 114)]
)
def test_transliteration_saves_a_message_unless_unicode_was_asked_for(count, route, code):
    job = job_of(sent("Łask" * count, route=route))
    assert (job.text, job.coding) == ("Lask" * count, "gsm")
    assert "transliterated" in job.note
    assert refusal_of(sent("Łask" * count, "unicode:1", route=route)).code == code


def test_every_recipient_gets_the_transliterated_text():
    assert outcome(sent("ł" * 80, f"to:{TWO}")) == [(ONE, "l" * 80), (TWO, "l" * 80)]


@pytest.mark.parametrize(
    ("text", "lines", "feature"),
    [
        ("x", "msg_type:SMS_FLASH", Feature.FLASH),
        ("x", "req_feat:8192", Feature.DELIVACK),
        ("x", "udh:050003AB0201", Feature.UDH),
        ("x" * 161, "concat:2", Feature.CONCAT),
    ],
)
def test_a_backend_must_have_the_features(text, lines, feature):
    refusal = refusal_of(sent(text, lines, route=backend_with(Feature.TEXT)))
    assert refusal.code == 114
    assert feature.name.lower() in refusal.detail
    assert job_of(sent(text, lines, route=backend_with(Feature.TEXT | feature))).backends == ("main",)


def test_a_number_without_a_route():
    assert outcome(sent("x", "to:12025550143", route=backend_with(-1))) == [(ONE, "x"), ("12025550143", 114)]


def test_max_credits_skips_dearer_backends():
    refusal = refusal_of(sent("x", "max_credits:1.5", route=backend_with(-1, cost=2)))
    assert refusal.code == 114
    assert "max_credits" in refusal.detail


@pytest.mark.parametrize(
    ("body", "max_parts", "text"),
    [
        ("x" * 459, 3, "x" * 459),
        ("x" * 460, 3, "x" * 456 + "..."),
        ("x" * 161, 1, "x" * 157 + "..."),
        ("Ж" * 202, 3, "Ж" * 198 + "..."),
        ("😀" * 40, 1, "😀" * 33 + "..."),
        ("x" * 470 + "Ж", 3, "x" * 456 + "..."),
        ("e\u0301" * 400 + "Ж", 1, "é" * 157 + "..."),
    ],
    ids=lambda value: str(value)[-3:],
)
def test_plain_text_is_cut_to_max_parts(body, max_parts, text):
    assert job_of(plain(body, account={"max_parts": max_parts})).text == text


def test_plain_text_is_fitted_to_a_simple_backend():
    job = job_of(plain("ł" * 300, route=backend_with(Feature.TEXT)))
    assert (job.text, job.note) == ("l" * 157 + "...", "transliterated to the GSM alphabet; cut to fit")

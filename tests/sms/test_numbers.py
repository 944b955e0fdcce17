import pytest

from smtpbridge.sms.numbers import InvalidNumber, address_number, bare_number, command_number, sender_id

NUMBER = "447700900001"


@pytest.mark.parametrize("parse", [command_number, address_number])
@pytest.mark.parametrize("country", [None, "GB", "US"])
@pytest.mark.parametrize(
    "written",
    [
        "447700900001",
        "+447700900001",
        "00447700900001",
        "+44 (0)7700 900-001",
        "+44-(0)7700/900.001",
        "(+44) 7700\u00a0900001",
        "\u202a+44 7700 900001\u202c",
        "'447700900001",
        "“447700900001”",
        "＋４４７７００９００００１",
    ],
)
def test_international_spellings(parse, country, written):
    assert parse(written, country) == NUMBER


@pytest.mark.parametrize("parse", [command_number, address_number])
@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("123456", "7 to 15 digits"),
        ("1234567890123456", "7 to 15 digits"),
        ("+07700900001", "country code"),
        ("07700900001", "account's country"),
        ("4.47701E+11", "spreadsheet"),
        ("4,47701E+11", "spreadsheet"),
        ("447700900001.0", "spreadsheet"),
        ("447700900001\t12", "not a phone number"),
        ("447700900001x12", "not a phone number"),
        ("44+7700900001", "not a phone number"),
        ("", "not a phone number"),
    ],
)
def test_refused(parse, written, cause):
    with pytest.raises(InvalidNumber, match=cause):
        parse(written)


def test_command_numbers_are_international_unless_they_begin_with_0():
    assert command_number("07700 900001", "GB") == NUMBER
    assert command_number("2025550143", "US") == "2025550143"
    assert [command_number("1" * size) for size in (7, 15)] == ["1" * 7, "1" * 15]


@pytest.mark.parametrize("written", ["(202)555-0143", "202.555.0143", "2025550143"])
def test_a_national_address_needs_the_country(written):
    assert address_number(written, "US") == "12025550143"
    with pytest.raises(InvalidNumber, match="national"):
        address_number(written)


@pytest.mark.parametrize(
    ("written", "country"),
    [("+4477009000011", None), ("+1202555014", "US"), ("555-0143", "US"), ("077", "GB")],
)
def test_an_address_must_have_a_possible_length(written, country):
    with pytest.raises(InvalidNumber):
        address_number(written, country)


def test_a_providers_spelling():
    assert [bare_number(text) for text in (f"+{NUMBER}", f"00{NUMBER} ", "ACME")] == [NUMBER, NUMBER, "ACME"]


def test_a_numeric_sender_loses_its_spaces():
    assert sender_id("44 7700 900-001") == NUMBER

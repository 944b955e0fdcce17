import string

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smtpbridge.sms import alphabet

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)

ESCAPED = "^{}\\[~]|€\f"
SIZES = {
    "gsm": (160, 153, lambda character: 2 if character in ESCAPED else 1),
    "ucs2": (70, 67, lambda character: len(character.encode("utf-16-be")) // 2),
}


def split(text, coding):
    """Fill one part after another, as a phone does, never parting a pair."""
    alone, joined, width = SIZES[coding]
    if sum(map(width, text)) <= alone:
        return [text]
    parts, free = [], 0
    for character in text:
        if width(character) > free:
            parts.append("")
            free = joined
        parts[-1] += character
        free -= width(character)
    return parts


def runs_of(characters):
    """Long runs, so that pairs often fall on the edge of a part."""
    run = st.tuples(st.sampled_from(characters), st.sampled_from([1, 2, 33, 35, 66, 76, 80, 152]))
    return st.lists(run, min_size=1, max_size=8).map(lambda runs: "".join(c * n for c, n in runs))


texts = st.tuples(runs_of("aé\n€{"), st.just("gsm")) | st.tuples(runs_of("aЖ€😀"), st.just("ucs2"))


@seeded
@given(texts)
def test_parts_agree_with_a_splitter(sample):
    assert alphabet.count_parts(*sample) == len(split(*sample))


@seeded
@given(texts, st.integers(1, 4))
def test_a_cut_keeps_all_that_fits(sample, parts):
    text, coding = sample
    short = alphabet.cut(text, coding, parts)
    if len(split(text, coding)) <= parts:
        assert short == text
    else:
        assert short == text[: len(short) - 3] + "..."
        assert len(split(short, coding)) <= parts < len(split(text[: len(short) - 2] + "...", coding))


@pytest.mark.parametrize("character", ["q\u0301", "🇬🇧", "👍🏽", "👩\u200d🔧"])
@pytest.mark.parametrize("lead", range(5))
def test_a_cut_parts_no_character(character, lead):
    short = alphabet.cut("Ж" * lead + character * 70, "ucs2", 1)
    assert short.replace(character, "") == "Ж" * lead + "..."


def test_the_alphabet_has_137_characters():
    letters = {chr(point) for point in range(0x2100) if alphabet.is_gsm(chr(point))}
    assert len(letters) == 127 + len(ESCAPED)
    assert set(string.printable) - letters == set("`\t\v")


@pytest.mark.parametrize(
    ("size", "header", "parts"),
    [(140, 0, 1), (141, 0, 2), (268, 0, 2), (269, 0, 3), (133, 7, 1), (257, 7, 3)],
)
def test_binary_parts(size, header, parts):
    assert alphabet.count_binary_parts(size, header) == parts


def test_a_header_takes_room_from_text():
    assert [alphabet.count_parts("x" * size, "gsm", udh_bytes=7) for size in (152, 153)] == [1, 2]


@seeded
@given(st.text())
def test_transliteration_gives_gsm(text):
    assert alphabet.is_gsm(alphabet.transliterate(text))


def test_transliteration_keeps_what_gsm_has():
    assert alphabet.transliterate("Tür, 5 €, ça, `x`") == "Tür, 5 €, ca, 'x'"


def test_one_line():
    assert alphabet.one_line(" a\r\nb\0\u2028c ") == "a b c"
    assert alphabet.one_line("x" * 11, 10) == "xxxxxxx..."

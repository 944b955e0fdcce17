"""What a network does to a text (3GPP TS 23.038), written apart from the code under test."""

BASIC = (
    "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?¡"
    "ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà"
)
EXTENSION = "\f^{}\\[~]|€"
ALPHABET = frozenset(BASIC + EXTENSION)


def is_gsm(text):
    return ALPHABET.issuperset(text)


def squeezed(text, alphabet=ALPHABET):
    """The text as it arrives when it is sent in an alphabet that lacks some of it."""
    return text if alphabet.issuperset(text) else "".join(c if c in alphabet else "?" for c in text)


def split(text, unicode=False):
    """The parts that the text travels in."""
    alone, joined = (70, 67) if unicode else (160, 153)
    if len(text) * 2 <= alone:
        return [text]
    sizes = [1 + (ord(c) > 0xFFFF if unicode else c in EXTENSION) for c in text]
    if sum(sizes) <= alone:
        return [text]
    parts, used = [""], 0
    for character, size in zip(text, sizes, strict=True):
        if used + size > joined:
            parts.append("")
            used = 0
        parts[-1] += character
        used += size
    return parts


def from_hex(digits):
    return bytes.fromhex(digits).decode("utf-16-be")

"""Phone numbers as people write them, turned into international digits."""

import re
import unicodedata

# No TAB: it parts two cells of a spreadsheet, whose digits must not run together.
_WRITTEN = re.compile(r"[ '\"<(]*\+?[0-9 ().'\"‘’“”>/_\u2010-\u2015\u2212-]+")
_SPREADSHEET = re.compile(r"\+?\d+[.,]0+|\+?\d[.,]?\d*[eE]\+?\d+")
_TRUNK_ZERO_OR_NO_DIGIT = re.compile(r"(?<=\d)\)?[ .-]*\(0\)|\D")
_NATIONAL_SHAPE = re.compile(r"\(|\d{3}[-. ]\d{3}[-. ]\d{4}$")
_USUAL = re.compile(r"\+?([1-9][0-9]{6,14})")
_SENDER = re.compile(r"\+?[0-9]{1,16}|[ -~]{1,11}")


class InvalidNumber(ValueError):
    pass


def _digits(written: str) -> tuple[str, bool]:
    """The digits, and whether `+` or `00` marked them as international."""
    text = written[:80]
    if not text.isascii():
        # Copied numbers bring no-break spaces, direction marks and full-width digits.
        text = "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    text = text.strip()
    if _SPREADSHEET.fullmatch(text.strip("'\"‘’“”")):
        raise InvalidNumber("a spreadsheet has rewritten this number; format its column as text")
    if len(written) > 80 or not _WRITTEN.fullmatch(text):
        raise InvalidNumber("not a phone number")
    digits = _TRUNK_ZERO_OR_NO_DIGIT.sub("", text)
    if digits.startswith("00"):
        return digits[2:], True
    return digits, "+" in text


def _possible(digits: str, country: str | None = None) -> str | None:
    """The number in international digits, if its length is possible for its country."""
    import phonenumbers

    try:
        number = phonenumbers.parse(digits if country else f"+{digits}", country)
    except phonenumbers.NumberParseException:
        return None
    if phonenumbers.is_possible_number_with_reason(number) != phonenumbers.ValidationResult.IS_POSSIBLE:
        return None
    return phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164)[1:]


def _is_mobile(digits: str) -> bool:
    import phonenumbers

    kind = phonenumbers.number_type(phonenumbers.parse(f"+{digits}"))
    return kind in (phonenumbers.PhoneNumberType.MOBILE, phonenumbers.PhoneNumberType.FIXED_LINE_OR_MOBILE)


def _of_valid_length(digits: str) -> str:
    if not 7 <= len(digits) <= 15 or digits[0] == "0":
        raise InvalidNumber("a number has 7 to 15 digits and begins with its country code")
    return digits


def command_number(written: str, country: str | None = None) -> str:
    """Command mail: international, unless it has a leading 0."""
    if usual := _USUAL.fullmatch(written):
        return usual[1]
    digits, international = _digits(written)
    if international or not digits.startswith("0"):
        return _of_valid_length(digits)
    if not country:
        raise InvalidNumber("a leading 0 needs the account's country")
    national = _possible(digits, country)
    if not national:
        raise InvalidNumber(f"not a possible number in {country}")
    return _of_valid_length(national)


def address_number(written: str, country: str | None = None) -> str:
    """Plain mail: national where the account's country makes that possible."""
    digits, international = _digits(written)
    if not international and country and (national := _possible(digits, country)):
        return _of_valid_length(national)
    unmarked = not international and bool(digits)
    if unmarked and (digits[0] == "0" or _NATIONAL_SHAPE.match(written.strip())):
        if country:
            raise InvalidNumber(f"not a possible number in {country}")
        raise InvalidNumber("a national number needs the account's country")
    number = _possible(_of_valid_length(digits))
    if not number:
        raise InvalidNumber("the length is not possible for the number's country")
    # Ten bare digits are far more often North American than a foreign landline.
    if unmarked and len(digits) == 10 and not _is_mobile(number):
        raise InvalidNumber("this looks like a national number; add + and its country code")
    return number


def bare_number(written: str) -> str:
    """A provider's spelling of a number, in ours. Names and short codes stay as they are."""
    text = written.strip()
    return text.removeprefix("+").removeprefix("00") if re.fullmatch(r"\+?[0-9]+", text) else text


def sender_id(written: str) -> str:
    if re.fullmatch(r"\+?[0-9][0-9 ()-]{6,40}", written):
        written = re.sub(r"[ ()-]", "", written)
    if not _SENDER.fullmatch(written):
        raise ValueError("a sender is up to 16 digits, or up to 11 ASCII characters")
    return written

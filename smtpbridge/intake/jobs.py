"""Makes the job for one number and one text: its alphabet, its parts and its backends."""

from smtpbridge.intake.directory import Directory, LimitExceeded, Refused
from smtpbridge.sms import alphabet
from smtpbridge.sms.alphabet import Coding
from smtpbridge.sms.codes import Err, Feature
from smtpbridge.sms.message import NOKIA_PORTS, Job, Options

Form = tuple[str, Coding, int, str]  # text, coding, parts, and a note on what was changed


def _measured(text: str, coding: Coding, options: Options, note: str = "") -> Form:
    return text, coding, alphabet.count_parts(text, coding, len(options.udh) // 2), note


def _forms(text: str, options: Options) -> list[Form]:
    """The ways to send a text, the most faithful first."""
    if options.is_hex or options.msg_type in NOKIA_PORTS:
        text = alphabet.storable(text)
        size = len(text) // 2 if options.is_hex else len(text.encode())
        return (
            [(text, "binary", alphabet.count_binary_parts(size, len(options.header) // 2), "")]
            if size
            else []
        )
    text = alphabet.storable(text)
    text, coding = (text, "ucs2") if options.unicode else alphabet.choose_coding(text)
    if not text.strip():
        return []
    forms = [_measured(text, coding, options)]
    if coding == "ucs2" and not options.unicode and (latin := alphabet.transliterate(text)).strip():
        forms.append(_measured(latin, "gsm", options, "transliterated to the GSM alphabet"))
    return forms


def _cut_forms(text: str, options: Options) -> list[Form]:
    """As _forms, for plain mail: a text that is too long is cut, not refused."""
    whole = _forms(text[: 2 * alphabet.MAX_CHARACTERS], options)
    if not whole:
        return []
    # What is cut away anyway may be all that kept the text out of GSM.
    head, coding = alphabet.choose_coding(whole[0][0][: 160 * options.concat + 1])
    forms = [_measured(head, coding, options), *whole[1:]] if coding == "gsm" else whole
    # One part is the last resort, for a backend that cannot join several.
    return [
        _measured(short, coding, options, note if short == long else f"{note}; cut to fit".removeprefix("; "))
        for parts in (options.concat, 1)
        for long, coding, _, note in forms
        for short in [alphabet.cut(long, coding, parts)]
    ]


class JobMaker:
    """Makes the jobs of one mail, and holds the mail to its limits."""

    def __init__(self, directory: Directory, account: str, may_cut: bool = False) -> None:
        self._route = directory.route
        self._limits = directory.limits
        self._account = account
        self._prefixes = directory.accounts[account].allowed_prefixes
        self._find_forms = _cut_forms if may_cut else _forms
        self._characters = 0
        self._last: tuple[str, Options | None, list[Form]] = ("", None, [])

    def count(self, characters: int) -> None:
        self._characters += characters
        if self._characters > self._limits.text_characters:
            raise LimitExceeded(f"the mail expands to more than {self._limits.text_characters} characters")

    def make(self, to: str, text: str, options: Options, client_id: str = "", line: int | None = None) -> Job:
        if self._prefixes is not None and not to.startswith(self._prefixes):
            raise Refused(Err.BLOCKED, "not in the account's allowed_prefixes", line)
        forms = self._forms_of(text, options)
        for sent, coding, parts, note in forms:
            if parts <= options.concat:
                backends = self._route(self._account, to, options.needs(coding, parts), options.max_credits)
                if backends:
                    self.count(len(sent))
                    return Job(to, sent, coding, parts, options, backends, client_id, note)
        raise self._why_not(to, forms, options, line)

    def _forms_of(self, text: str, options: Options) -> list[Form]:
        usual = options.msg_type == "SMS_TEXT" and not (options.unicode or options.udh)
        if usual and alphabet.is_short_and_simple(text) and not text.isspace():
            return [(text, "gsm", 1, "")]
        # Most mails have one text for all their recipients.
        if self._last[0] != text or self._last[1] != options:
            self._last = text, options, self._find_forms(text, options)
        return self._last[2]

    def _why_not(self, to: str, forms: list[Form], options: Options, line: int | None) -> Refused:
        if not forms:
            return Refused(Err.EMPTY, "the text is empty", line)
        _, coding, parts, _ = min(forms, key=lambda form: form[2])
        if parts > options.concat:
            return Refused(
                Err.TOO_MANY_PARTS, f"the text needs {parts} parts, and concat is {options.concat}", line
            )
        if not self._route(self._account, to, 0, None):
            return Refused(Err.NO_ROUTE, "no route for this number", line)
        needs = Feature(options.needs(coding, parts))
        if self._route(self._account, to, needs, None):
            return Refused(Err.NO_ROUTE, "every backend costs more than max_credits", line)
        names = ", ".join(str(feature.name).lower() for feature in needs)
        return Refused(Err.NO_ROUTE, f"no backend for this number has all of: {names}", line)

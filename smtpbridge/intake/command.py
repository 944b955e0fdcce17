"""Command mail: from its variables to one job or refusal for each recipient."""

import re
from collections.abc import Iterator
from typing import Any

from smtpbridge.intake.content import decode_source, find_source
from smtpbridge.intake.directory import Directory, LimitExceeded, Refused
from smtpbridge.intake.jobs import JobMaker
from smtpbridge.intake.merge import LONGEST_TEXT, Template, columns_of, delimiter_of, split_row
from smtpbridge.intake.options import OPTION_NAMES, build_options, parse_option
from smtpbridge.intake.variables import Variables
from smtpbridge.sms.alphabet import one_line
from smtpbridge.sms.codes import Err
from smtpbridge.sms.message import Job, Options, Refusal
from smtpbridge.sms.numbers import InvalidNumber, command_number

_LISTED = re.compile(r"[^,;]+")


def _shown(written: str) -> str:
    """A bad number as it may be quoted: where lines have run together, what follows may be a password."""
    return one_line(written[:160].partition(":")[0], 40)


class _Batch:
    def __init__(self, variables: Variables, directory: Directory, account: str) -> None:
        self._account = directory.accounts[account]
        self._maker = JobMaker(directory, account)
        self._values: dict[str, Any] = {
            name: parse_option(name, value, line)
            for name, (line, value) in variables.single.items()
            if name in OPTION_NAMES
        }
        self._source = find_source(variables)
        self._merges = any(is_row for _, is_row, _ in variables.recipients)
        self._delimiter = delimiter_of(variables) if self._merges else ","
        self._columns = columns_of(variables, self._delimiter) if self._merges else []
        self._client_id: str = self._values.get("climsgid", "")
        self._kinds: dict[tuple[object, ...], tuple[Options, str, Template | None]] = {}
        self._usual = self._kind({})

    def _kind(self, own: dict[str, Any]) -> tuple[Options, str, Template | None]:
        """The options and the text for the rows that set these values for themselves."""
        key = tuple(own.items())
        if key not in self._kinds:
            options = build_options(self._values | own, self._account.concat)
            text, is_hex = decode_source(self._source, options)
            if len(text) > LONGEST_TEXT:
                raise Refused(Err.TOO_MANY_PARTS, "the text is longer than any SMS", self._source.line)
            if is_hex:
                options = options._replace(is_hex=True)
                if options.sender and not options.sender.removeprefix("+").isdigit():
                    raise Refused(Err.SOURCE, "a binary message cannot have a name as its sender")
            if len(self._kinds) > 1000:
                self._kinds.clear()
            self._kinds[key] = options, text, Template(text) if self._merges and not is_hex else None
        return self._kinds[key]

    def _job(self, to: str, fields: list[str], line: int, is_row: bool) -> Job:
        client_id = self._client_id
        options, text, template = self._usual
        if is_row and self._columns:
            if len(fields) < len(self._columns):
                raise Refused(Err.PARAMETERS, f"the row has no value for {self._columns[len(fields)]}", line)
            given = zip(self._columns, map(str.strip, fields), strict=False)
            own = {name: parse_option(name, value, line) for name, value in given if value}
            client_id = own.pop("climsgid", client_id)
            options, text, template = self._kind(own)
            fields = fields[len(self._columns) :]
        if template:
            # Filling costs time even where the result is short or refused.
            self._maker.count(len(text) // 8)
            text = template.fill(fields, line)
        try:
            return self._maker.make(to, text, options, client_id, line if is_row else self._source.line)
        except Refused:
            self._maker.count(len(text) if template else 0)
            raise

    def _entry(self, written: str, fields: list[str], line: int, is_row: bool) -> Job | Refusal:
        try:
            to = command_number(written, self._account.country)
        except InvalidNumber as error:
            return Refused(Err.DESTINATION, str(error), line).refusal(_shown(written))
        try:
            return self._job(to, fields, line, is_row)
        except Refused as refused:
            return refused.refusal(to)

    def entries(self, recipients: list[tuple[int, bool, str]]) -> Iterator[Job | Refusal]:
        for line, is_row, value in recipients:
            if not is_row:
                listed = (match[0].strip() for match in _LISTED.finditer(value))
                yield from (self._entry(written, [], line, False) for written in listed if written)
                continue
            try:
                written, *fields = split_row(value, self._delimiter, line)
            except Refused as refused:
                yield refused.refusal(_shown(value.replace(self._delimiter, ",").partition(",")[0]))
                continue
            # A spreadsheet exports its empty rows as bare delimiters.
            if written or any(map(str.strip, fields)):
                yield self._entry(written.strip(), fields, line, True)


def read_command(variables: Variables, directory: Directory, account: str) -> list[Job | Refusal]:
    if variables.conflict:
        raise variables.conflict
    entries: list[Job | Refusal] = []
    most = directory.limits.messages
    for entry in _Batch(variables, directory, account).entries(variables.recipients):
        entries.append(entry)
        if len(entries) > most:
            raise LimitExceeded(f"the mail has more than {most} messages")
    if not entries:
        raise Refused(Err.PARAMETERS, "no to or csv line names a recipient")
    return entries

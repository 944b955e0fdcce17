"""The csv rows of a batch, and the #fieldN# placeholders that they fill."""

import csv
import re

from smtpbridge.intake.directory import Refused
from smtpbridge.intake.options import OPTION_NAMES
from smtpbridge.intake.variables import Variables
from smtpbridge.sms.alphabet import MAX_CHARACTERS
from smtpbridge.sms.codes import Err

_PLACEHOLDER = re.compile(r"#field([1-9][0-9]{0,3})#", re.IGNORECASE)
# Generous, since hex and decomposed accents take more characters than they send.
LONGEST_TEXT = 2 * MAX_CHARACTERS


def delimiter_of(variables: Variables) -> str:
    line, delimiter = variables.single.get("delimiter", (0, ","))
    if delimiter.lower() in ("tab", "\\t"):
        return "\t"
    if len(delimiter) != 1 or delimiter.isdigit() or delimiter in '"\0':
        raise Refused(Err.PARAMETERS, "delimiter must be one character, and not a digit or a quote", line)
    return delimiter


def columns_of(variables: Variables, delimiter: str) -> list[str]:
    """The variables that each row sets for itself, after its number."""
    line, template = variables.single.get("csvtemplate", (0, ""))
    names = [name.strip().lower() for name in template.replace(delimiter, ",").split(",") if name.strip()]
    if not OPTION_NAMES.issuperset(names) or len(set(names)) < len(names):
        raise Refused(
            Err.PARAMETERS, "csvtemplate may name each option of a message once, and nothing else", line
        )
    return names


def split_row(row: str, delimiter: str, line: int) -> list[str]:
    if delimiter not in row:
        delimiter = ","
    if '"' in row:
        try:
            return next(csv.reader([row], delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error as error:
            if "end of data" in str(error):
                raise Refused(Err.PARAMETERS, "a quoted field does not end on its line", line) from None
            # Quotes that no spreadsheet wrote are part of the text.
    return row.split(delimiter)


class Template:
    """Filled in one pass, so a value that looks like a placeholder stays as it is."""

    def __init__(self, text: str) -> None:
        pieces = _PLACEHOLDER.split(text)
        self._text = text
        self._indexes = [int(number) - 1 for number in pieces[1::2]]
        self._format = "%s".join(piece.replace("%", "%%") for piece in pieces[::2])
        self._fields = max(self._indexes, default=-1) + 1

    def fill(self, fields: list[str], line: int) -> str:
        if not self._fields:
            return self._text
        if len(fields) < self._fields:
            raise Refused(Err.PARAMETERS, f"the row has no value for #field{self._fields}#", line)
        values = tuple([fields[index].strip() for index in self._indexes])
        if sum(map(len, values)) > LONGEST_TEXT:
            raise Refused(Err.TOO_MANY_PARTS, "the merged text is longer than any SMS", line)
        return self._format % values

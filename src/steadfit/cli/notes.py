"""Which of the guesses about a file are worth telling, and when."""

import re
from collections.abc import Iterable

_ON_A_COLUMN = re.compile(r"(?:In|The dates in|Only some values of) (.+?)(?:, ['\"]| were | have )")
_NEVER_A_CAUSE = ("left as text", "whole numbers in quotes")  # The error says it, or is another's.
_ON_THE_DATA = re.compile(
    r"(?i)There is no column(?!.*Did you mean)|\b(lines?|rows?|text|numbers|levels|file|missing)\b"
)


def bearing_on(error: str, notes: Iterable[str]) -> list[str]:
    """The notes on reading a file that may explain this error."""
    return [note for note in notes if _bears_on(error, note)][:4]


def _bears_on(error: str, note: str) -> bool:
    if any(words in note for words in _NEVER_A_CAUSE):
        return False
    if "the rows' names" in note:
        return "row_names" in error or ("counted from 1" in note and _has(r"row \d+", error))
    if column := _ON_A_COLUMN.match(note):
        return _has(re.escape(column[1]), error)
    return bool(_ON_THE_DATA.search(error))


def _has(pattern: str, text: str) -> bool:
    return bool(re.search(rf"(?<!\w){pattern}(?!\w)", text))

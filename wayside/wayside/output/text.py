"""Keeping users' text as text when it is shown or exported."""

import re

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Text for one line of a terminal or a log, with control characters spelt out."""
    return _CONTROL.sub(lambda match: match.group().encode("unicode_escape").decode(), text)


def spreadsheet_cell(value: object) -> object:
    """A CSV cell that a spreadsheet will not run as a formula. Numbers pass unchanged."""
    if isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))):
        return "'" + value
    return value

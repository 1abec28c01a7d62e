"""Numbers with a decimal point or a decimal comma, and with or without thousands separators."""

import math
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from wayside.tables.cells import BLANKS, Cells

_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
"""One number with a decimal point, and another with a decimal comma."""
_PLAIN = re.compile(r"[-+0-9.eE\n]*")
_SPELLING = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "’": " "})
_OTHER = {".": ",", ",": "."}
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )
    for mark, other in _OTHER.items()
}


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The mark that the first telling cell uses, or None if no cell tells."""
    for text in texts:
        if "." in text or "," in text:
            spelt = text.translate(_SPELLING)
            fits = [mark for mark, form in _FORMS.items() if form.fullmatch(spelt)]
            if len(fits) == 1:
                return fits[0]
    return None


def parse_numbers(cells: Cells, table_mark: str | None, delimiter: str) -> NDArray[np.float64]:
    """The values, NaN where blank. `table_mark` decides where the column itself does not show its decimal mark."""
    mark = decimal_mark(cells.texts) or table_mark
    if mark is None:
        for row, text in enumerate(cells.texts):
            # Where a comma is the decimal mark, spreadsheets separate cells with semicolons.
            if _EITHER.fullmatch(text) and ("," in text or delimiter == ";"):
                raise cells.fault(
                    row,
                    "is ambiguous: nothing in the table shows whether that is a decimal mark or a thousands "
                    "separator. Save it without thousands separators, or with other than three decimals.",
                )
        mark = "."
    values = _parse_plain(cells.texts, mark)
    if values is None:
        values = np.array([_parse_one(cells, row, mark) for row in range(len(cells.texts))], dtype=np.float64)
    return values


def _parse_plain(texts: list[str], mark: str) -> NDArray[np.float64] | None:
    """All at once, if no cell is blank or has separators."""
    joined = "\n".join(texts)
    if _OTHER[mark] in joined or not _PLAIN.fullmatch(joined := joined.replace(",", ".")):
        return None
    try:
        values = np.array(joined.split("\n"), dtype=np.float64)
    except ValueError:
        return None
    return values if len(values) == len(texts) else None


def _parse_one(cells: Cells, row: int, mark: str) -> float:
    text = cells.texts[row].translate(_SPELLING)
    if text.lower() in BLANKS:
        return math.nan
    if _FORMS[mark].fullmatch(text):
        return float(text.replace(_OTHER[mark], "").replace(" ", "").replace(",", "."))
    if _FORMS[_OTHER[mark]].fullmatch(text):
        raise cells.fault(row, f"does not use the decimal mark {mark!r} of the rows before it")
    raise cells.fault(row, "is not a number")

"""What an instrument writes above or beside its samples: the rate, the date, the channels' names and units."""

import re
from collections.abc import Iterator, Sequence

from wayside.errors import InputError
from wayside.tables.numbers import _SPELLING
from wayside.tables.units import _measure_of, words_of

_RATE = re.compile(r"(sampl(e|ing)_?)?(rate|freq(uency)?)|fs|sr|samples_s(ec(ond)?)?|abtastrate")
_STEP = re.compile(
    r"((sampl(e|ing)|time|x|horizontal)_?)?(interval|increment|inc|step)|(sampl(e|ing))_?(period|time)"
    r"|d_?t|delta_?[xt]|t_?inc|h_?resolution"
)
_DATE = re.compile(r"((start|trig(ger)?|record(ing|ed)?|acquisition)_?)?(date_?time|date|time(_?stamp)?)?|started|t0")
_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?) ?([^\d\s]*)")
_CHANNEL_PREFIX = re.compile(r"^(?:CH ?\w+|Analog):", re.IGNORECASE)
_NAMES = ("tracename", "channel_data", "source", "channel_name", "channel_names", "channel", "label")
_UNITS = ("vertical_units", "vertical_unit", "vunit", "y_unit_label", "y_unit", "unit", "units")


class Notes:
    """Keys with their values, from `key,value`, `key: value`, `key = value`, or a key with its value below it."""

    def __init__(self, rows: Sequence[Sequence[str]]) -> None:
        self._rows = rows
        self._pairs = list(self._all_pairs())

    def step_s(self) -> float | None:
        """The time between samples."""
        for pattern, base in ((_STEP, "s"), (_RATE, "Hz")):
            for key, unit, value in self._pairs:
                # "Frequency" alone is as likely to be a measurement of the signal.
                if pattern.fullmatch(key) and not key.startswith("freq") and (size := _size(value, unit, base)):
                    return size if base == "s" else 1 / size
        return None

    def dates(self) -> Iterator[tuple[str, bool]]:
        """Texts that may say when it was recorded, and whether each is the trigger's time, which is time zero."""
        found = [(key, value) for key, _, value in self._pairs if key and _DATE.fullmatch(key)]
        found.sort(key=lambda pair: "start" not in pair[0])
        yield from ((value, "trig" in key) for key, value in found)
        for key, day in found:
            yield from ((f"{day} {hour}", "trig" in key) for _, hour in found if ":" in hour and ":" not in day)

    def time_unit(self) -> str | None:
        keys = ("horizontal_units", "horizontal_unit", "hunit", "x_unit", "time_unit")
        return next((value for key, _, value in self._pairs if key in keys), None)

    def by_channel(self, columns: Sequence[int]) -> tuple[list[str] | None, list[str] | None]:
        """The names and the units of the channels in those columns, where a note gives one for each."""
        return self._for_each(_NAMES, columns), self._for_each(_UNITS, columns)

    def _for_each(self, keys: Sequence[str], columns: Sequence[int]) -> list[str] | None:
        for key in keys:
            found = []
            for row in self._rows:
                named = [index for index, cell in enumerate(row) if words_of(cell) == key]
                values = [_CHANNEL_PREFIX.sub("", cell) for cell in row[named[0] + 1 :] if cell] if named else []
                found += [value for value in values if words_of(value) != key]
            if len(found) == len(columns):
                return found
        return None

    def _all_pairs(self) -> Iterator[tuple[str, str, str]]:
        for row, below in zip(self._rows, [*self._rows[1:], []], strict=False):
            for index, cell in enumerate(row):
                parts = re.match(r"([^:=]{1,60})(?:[:=]\s*(.*))?$", cell)
                if not parts or not re.search(r"[A-Za-z]", parts[1]):
                    continue
                name, unit = parts[1], ""
                if bracketed := re.fullmatch(r"(.+?)\s*[(\[](.+)[)\]]\s*", name):
                    name, unit = bracketed[1], bracketed[2]
                elif (last := re.fullmatch(r"(.+)[_ ](\w+)\s*", name)) and _measure_of(last[2])[0] in ("s", "Hz"):
                    name, unit = last[1], last[2]
                beside = [*row[index + 1 : index + 3], "", ""]
                if parts[2]:
                    # A decimal comma, or one in a date, may have split the value.
                    values = [parts[2], f"{parts[2]} {beside[0]}"]
                    if parts[2].isdigit() and beside[0][:1].isdigit():
                        values = [f"{parts[2]},{beside[0]}"]
                else:
                    values = [f"{beside[0]} {beside[1]}".strip(), beside[0], *below[index : index + 1]]
                yield from ((words_of(name), unit, _CHANNEL_PREFIX.sub("", value)) for value in values if value)


def _size(text: str, unit: str, base: str) -> float | None:
    match = _QUANTITY.fullmatch(re.sub(r"(?<=\d) (?=\d{3})", "", text.translate(_SPELLING)))
    if match is None:
        return None
    found, factor = _measure_of(match[2] or unit or base)
    if found != base:
        return None
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[1]):
        raise InputError(f"the note {text!r} is ambiguous: that may be a decimal comma or a thousands separator")
    size = float(match[1].replace(",", ".")) * factor
    return size if 1e-15 < size < 1e15 else None

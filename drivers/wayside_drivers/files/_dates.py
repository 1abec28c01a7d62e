"""When a recording began, as its header, its name or the user says.

A file's time comes from its header, or else from its name. The year must come first in a name: `20260301_093000.wav`
and `site 2026-03-01T09-30-00.250Z.csv` both work. A name gives only whole seconds, so files that touch to within one
second are joined with no gap. In Broadcast WAV the time reference is used, unless it is zero or is far before the
time of origination.

In the hour that comes twice in autumn, a local time in a name or a header is taken as the first.
"""

import calendar
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from wayside import InputError
from wayside.tables.cells import Cells
from wayside.tables.times import _STAMP, parse_times

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_IN_A_NAME = re.compile(
    r"(?<!\d)(?P<year>(?:19[789]|20\d)\d)(?P<mark>[-_.]?)(?P<month>0[1-9]|1[0-2])(?P=mark)(?P<day>[0-3]\d)"
    r"(?:[-_. T]|_T|__| - | at )?(?P<hour>[01]\d|2[0-3])"
    r"(?:(?P<colon>[-_.:h]?)(?P<minute>[0-5]\d)(?:(?:(?P=colon)|m)(?P<second>[0-5]\d)"
    r"(?:[.,](?P<fraction>\d{1,9})|(?P<millis>\d{3}))?)?)?(?!\d)s?"
    r"(?P<zone>Z(?![A-Za-z])|[-_ ]?UTC(?![-+]\d)|[-_ ]?UTC[-+]\d\d?(?:[:_]?\d\d)?|\+[01]\d[:_]?[034][05](?!\d))?"
)


@dataclass(frozen=True)
class Start:
    ns: int
    source: str
    """Such as "its name"."""
    zone_known: bool = True
    resolution_s: float = 0.0
    """The last digit's worth."""


def zone_named(name: str | None) -> tzinfo | None:
    if name is None:
        return None
    if match := re.fullmatch(r"(?i)(?:UTC|GMT|Z)?(?:([-+])([01]?\d)(?::?([0-5]\d))?)?", name.strip()):
        ahead = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
        return timezone(-ahead if match[1] == "-" else ahead)
    try:
        return ZoneInfo(name.strip())
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone {name!r} is not known. Give a name such as Europe/Paris, or +01:00.") from None


def start_at(moment: datetime, zone: tzinfo | None, source: str, resolution_s: float = 0.0) -> Start | None:
    """A time with no zone is in `zone`, or failing that in UTC. None for a clock that was never set."""
    if not 1971 <= moment.year < 2200:
        return None
    zone = moment.tzinfo or zone
    ns = (moment.replace(tzinfo=zone or UTC) - _EPOCH) // timedelta(microseconds=1) * 1000
    return Start(ns, source, zone is not None, resolution_s)


def start_given(text: str, zone: tzinfo | None) -> Start:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        moment = None
    if moment is None or (moment.tzinfo or zone) is None or not 1970 <= moment.year < 2100:
        raise InputError(
            f"--start {text!r}: give a date and time with its zone, such as 2026-03-01T09:30:00Z, or add --timezone"
        )
    return Start(round(moment.replace(tzinfo=moment.tzinfo or zone).timestamp() * 1e6) * 1000, "--start")


def start_in_name(stem: str, zone: tzinfo | None) -> Start | None:
    """The year must come first, as nothing in a name tells a day from a month."""
    match = _IN_A_NAME.search(stem)
    # In 2026-11-03_01, the last number is more likely a count than an hour.
    if match is None or not (match["minute"] or "T" in match[0].replace("UTC", "") or stem[match.end() :][:1] == "h"):
        return None
    fraction = match["fraction"] or match["millis"] or ""
    if match["zone"] or re.search(r"UTC[-_ ]?$", stem[: match.start()]):
        zone = zone_named((match["zone"] or "Z").lstrip("-_ ").replace("_", ""))
    try:
        year, month, day, *time = (
            int(match[part] or 0) for part in ("year", "month", "day", "hour", "minute", "second")
        )
        moment = datetime(year, month, day, time[0], time[1], time[2], int(fraction.ljust(6, "0")[:6]))
    except ValueError:
        return None
    return start_at(moment, zone, "its name", 10.0 ** -len(fraction))


def start_in_note(text: str, zone: tzinfo | None) -> Start | None:
    """None if it is no date and time. An InputError if the day cannot be told from the month."""
    if named := re.match(r"(\d\d?)[- ]([A-Za-z]{3})[a-z]*[- ](\d{4})", text):
        month = _MONTHS.find(named[2].lower()) // 4 + 1
        text = f"{named[3]}-{month}-{named[1]}{text[named.end() :]}"
    stamp = _STAMP.fullmatch(text)
    if stamp is None or not stamp["a"]:
        return None
    seconds = float(parse_times(Cells("date", [text], [0]))[0][0])
    if not 0 < seconds < calendar.timegm((2200, 1, 1, 0, 0, 0)):
        return None
    moment = datetime.fromtimestamp(seconds, UTC)
    resolution_s = 10.0 ** -len((stamp["second"] or "")[3:])
    return start_at(moment if stamp["zone"] else moment.replace(tzinfo=None), zone, "its header", resolution_s)

"""What a field recorder writes into a WAV file: its `bext` chunk (EBU Tech 3285), and its tracks' names in iXML."""

import html
import re
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from pathlib import Path

from wayside_drivers.files._dates import Start, start_at
from wayside_drivers.files.unfinished_wav import _chunks

_DAY_S = 86400
_SLACK_S = 300
"""A recorder's timecode and its calendar are separate clocks, and it may record before its key is pressed."""


@dataclass(frozen=True)
class Broadcast:
    start: Start | None = None
    names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def read_broadcast(path: Path, rate_hz: float, duration_s: float, zone: tzinfo | None) -> Broadcast | None:
    bodies = {}
    with path.open("rb") as file:
        if file.read(12)[8:] != b"WAVE":
            return None
        for count, (name, _, size) in enumerate(_chunks(file, 12)):
            if name in (b"bext", b"iXML"):
                bodies[name] = file.read(min(size, 2**16))
            if count > 100:
                break
    if len(bext := bodies.get(b"bext", b"")) < 346:
        return None
    tracks = re.findall(r"<TRACK>.*?<NAME>([^<]*)</NAME>", bodies.get(b"iXML", b"").decode(errors="replace"), re.DOTALL)
    names = tuple(html.unescape(name).strip() for name in tracks)
    try:
        year, month, day, hour, minute, second = map(int, re.findall(rb"\d+", bext[320:330] + b" " + bext[330:338]))
        made = datetime(year, month, day, hour, minute, second)
    except (ValueError, OverflowError):
        return Broadcast(names=names)
    # The time reference counts samples since midnight, so it joins the files of one night exactly.
    reference_s = int.from_bytes(bext[338:346], "little") / rate_hz
    ahead_s = reference_s - (3600 * hour + 60 * minute + second)
    nearest_s = (ahead_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2
    if -duration_s - _SLACK_S <= nearest_s <= _SLACK_S:
        ahead_s = nearest_s
    # Zero means that there is none. One far before the file was made is a timecode that is no time of day.
    if not 0 < reference_s < 2 * _DAY_S or ahead_s < -duration_s - _SLACK_S or year < 1971:
        return Broadcast(start_at(made, zone, "its Broadcast WAV header", 1.0), names)
    note = f"The header's time of origination, {made:%H:%M:%S}, differs from its time reference, which is used."
    start = start_at(made + timedelta(seconds=ahead_s), zone, "its Broadcast WAV time reference")
    return Broadcast(start, names, (note,) if abs(ahead_s) > 1 else ())

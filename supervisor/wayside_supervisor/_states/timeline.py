"""States through time. One holds from its report to the next, but only while the run that reported it was heard."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import orjson
from pydantic import BaseModel

from wayside.protocol.wire import AGENT
from wayside_supervisor._states.hearing import Hearing, Span, joined
from wayside_supervisor.storage.db import Database

UNKNOWN = "unknown"

_IS_STATE = """NOT {0}shadow AND (instr({0}fields, '"state":') OR instr({0}fields, '"active":'))"""
_HAS_NO_ID = """NOT instr({0}fields, '"id":')"""
_NAMES = "box, kind, source, channel, criterion"
_SCHEMA = f"""
CREATE INDEX events_of_state ON events ({_NAMES}, time_ns) WHERE {_IS_STATE.format("")};
CREATE TABLE state_series (box TEXT, kind TEXT, source TEXT, channel INTEGER, criterion TEXT);
CREATE INDEX state_series_of_box ON state_series ({_NAMES});
INSERT INTO state_series SELECT DISTINCT {_NAMES} FROM events WHERE {_IS_STATE.format("")} AND {_HAS_NO_ID.format("")};
CREATE TRIGGER series_of_new_state AFTER INSERT ON events
WHEN {_IS_STATE.format("new.")} AND {_HAS_NO_ID.format("new.")} AND NOT EXISTS (
    SELECT 1 FROM state_series WHERE box = new.box AND kind = new.kind AND source = new.source
    AND channel IS new.channel AND criterion = new.criterion
) BEGIN INSERT INTO state_series VALUES (new.box, new.kind, new.source, new.channel, new.criterion); END;
"""
_REPORTS = f"""
SELECT time_ns, boot, fields FROM events INDEXED BY events_of_state
WHERE box = ? AND kind = ? AND source = ? AND channel IS ? AND criterion = ? AND {_IS_STATE.format("")}
"""
_CHANGED = f"""
SELECT {_NAMES}, min(time_ns) FROM events NOT INDEXED WHERE id > ? AND id <= ? AND {_IS_STATE.format("")}
AND clock != 'unset' AND ({_HAS_NO_ID.format("")} OR (kind = 'gap' AND criterion = '{AGENT}')) GROUP BY {_NAMES}
"""


class Series(NamedTuple):
    box: str
    kind: str
    source: str
    channel: int | None
    criterion: str


class Stretch(BaseModel):
    from_ns: int
    to_ns: int
    state: str
    """As it was reported; `true` or `false` for an alarm's `active`; or `unknown`."""
    heard: bool = True
    """False where it is unknown because nothing vouches for the last report."""
    fields: dict[str, Any] = {}


class _Report(NamedTuple):
    time_ns: int
    boot: str
    fields: dict[str, Any]


class Timelines:
    def __init__(self, db: Database, hearing: Hearing) -> None:
        self._db, self._hearing = db, hearing
        db.migrate("states", [_SCHEMA])

    def series(self, box: str, **wanted: object) -> list[Series]:
        """Those of a box that report a state. A filter of None matches anything."""
        found = [Series(*row) for row in self._db.rows(f"SELECT {_NAMES} FROM state_series WHERE box = ?", [box])]
        return [one for one in found if all(value in (None, getattr(one, name)) for name, value in wanted.items())]

    def changed(self, after_id: int, last_id: int) -> Iterator[tuple[Series, int]]:
        """The series of which those events tell, each with the time from which it may now read otherwise."""
        for *names, from_ns in self._db.rows(_CHANGED, [after_id, last_id]):
            one = Series(*names)
            for each in self.series(one.box, source=one.source) if one.criterion == AGENT else [one]:
                yield each, from_ns

    def states(self, series: list[Series], from_ns: int, to_ns: int) -> list[Stretch]:
        """Stretches that cover that time, for series of one box that tell of one sensor. The latest report counts."""
        if not series:
            return _with_silences([], from_ns, to_ns)
        heard = self._hearing.spans(series[0].box, from_ns, to_ns)
        reports = [(report, one.source) for one in series for report in self._reports(one, from_ns, to_ns)]
        reports.sort(key=lambda pair: pair[0].time_ns)
        gaps = {source: self._gaps(series[0].box, source, from_ns, to_ns) for source in {one.source for one in series}}
        ends_ns = [*(report.time_ns for report, _ in reports[1:]), to_ns]
        known = []
        for (report, source), end_ns in zip(reports, ends_ns, strict=False):
            value = report.fields.get("active", report.fields.get("state", UNKNOWN))
            state = str(value).lower() if isinstance(value, bool) else str(value)
            spans = _clipped(heard.get(report.boot, []), max(report.time_ns, from_ns), end_ns)
            for gap_from_ns, gap_to_ns in gaps[source].get(report.boot, []) if state != UNKNOWN else []:
                spans = _clipped(spans, from_ns, gap_from_ns) + _clipped(spans, gap_to_ns, to_ns)
            known += [Stretch(from_ns=a, to_ns=b, state=state, fields=report.fields) for a, b in spans]
        return _with_silences(known, from_ns, to_ns)

    def link(self, box: str, from_ns: int, to_ns: int) -> list[Stretch]:
        """When any run of the box was heard."""
        heard = joined(span for spans in self._hearing.spans(box, from_ns, to_ns).values() for span in spans)
        known = [Stretch(from_ns=a, to_ns=b, state="reporting") for a, b in _clipped(heard, from_ns, to_ns)]
        return _with_silences(known, from_ns, to_ns)

    def _reports(self, one: Series, from_ns: int, to_ns: int, also: str = "") -> list[_Report]:
        """Those of that time, and the one before."""
        rows = self._db.rows(f"{_REPORTS} {also} AND time_ns <= ? ORDER BY time_ns DESC LIMIT 1", [*one, from_ns])
        sql = f"{_REPORTS} {also} AND time_ns > ? AND time_ns < ? ORDER BY time_ns"
        rows += self._db.rows(sql, [*one, from_ns, to_ns])
        return [_Report(time_ns, boot, orjson.loads(fields)) for time_ns, boot, fields in rows]

    def _gaps(self, box: str, source: str, from_ns: int, to_ns: int) -> dict[str, list[Span]]:
        """By boot, when the sensor gave no samples. An alarm's `active` has no way of its own to say so."""
        of_the_source = "AND json_extract(fields, '$.id') = source"
        reports = self._reports(Series(box, "gap", source, None, AGENT), from_ns, to_ns, of_the_source)
        gaps: dict[str, list[Span]] = {}
        for report, following in pairwise([*reports, _Report(to_ns, "", {})]):
            if report.fields.get("active"):
                gaps.setdefault(report.boot, []).append((report.time_ns, following.time_ns))
        return gaps


def _clipped(spans: list[Span], from_ns: int, to_ns: int) -> list[Span]:
    return [(max(a, from_ns), min(b, to_ns)) for a, b in spans if max(a, from_ns) < min(b, to_ns)]


def _with_silences(known: list[Stretch], from_ns: int, to_ns: int) -> list[Stretch]:
    whole = []
    for stretch in [*known, None]:
        next_ns = stretch.from_ns if stretch else to_ns
        if from_ns < next_ns:
            whole.append(Stretch(from_ns=from_ns, to_ns=next_ns, state=UNKNOWN, heard=False))
        if stretch:
            whole.append(stretch)
            from_ns = stretch.to_ns
    return whole

"""Copies passages to the series store for Grafana, as `trial_passage`, with a `trial_opinion` for each criterion.

A point cannot be taken back. So a row that late data has removed is written again with all its counts at 0.

`trial_passage` has `circuit`, `train`, `lost`, `lost_s`, `max_mv`, `duration_s`, `found_by` and `verdict`.
`trial_opinion` has `said`, `judged`, `found`, `hit`, `miss` and `false_alarm`. Counts are 0 or 1, so add them up.
"""

import logging
import sqlite3
from collections.abc import Iterator

import orjson

from wayside_supervisor._trial.pattern import DISPUTED
from wayside_supervisor._trial.service import PassageService
from wayside_supervisor.series import Store, StoreUnavailableError
from wayside_supervisor.storage.records import SeriesKey, Table, Value

log = logging.getLogger(__name__)

_UNSENT = """
SELECT u.id AS turn, u.passage, u.circuit AS of, u.point_ms AS at_ms, u.patterns, passages.*
FROM passages_unsent u LEFT JOIN passages ON passages.id = u.passage ORDER BY u.id LIMIT 1000
"""
_VERSION = "1"
"""Of these points, and not of Wayside: a point is replaced only by one with the same tags."""


def export_points(service: PassageService, series: Store) -> None:
    """What cannot be written now is written by a later call."""
    if rows := service.db.rows(_UNSENT):
        try:
            refusals = series.write([table for row in rows for table in _tables(service, row)], events=True)
        except StoreUnavailableError as error:
            log.debug("passages must wait: %s", error)
            return
        for cause in {refusal.cause for refusal in refusals}:
            log.debug("the series store refused a passage: %s", cause)
        service.db.execute("DELETE FROM passages_unsent WHERE id <= ?", [rows[-1]["turn"]])


def _tables(service: PassageService, row: sqlite3.Row) -> Iterator[Table]:
    circuit, verdict = service.circuits.by_id[row["of"]], row["verdict"] or "none"
    pattern = service.store.pattern(row["pattern"]) if row["id"] else None

    def table(kind: str, criterion: str, version: str, shadow: bool, fields: dict[str, Value]) -> Table:
        key = SeriesKey(circuit.box, kind, criterion, version, circuit.source or "unheard", circuit.channel, shadow)
        fields |= {"passage": float(row["passage"]), "circuit": circuit.name, "verdict": verdict}
        return Table(key, "synced", [row["at_ms"] * 1_000_000], {name: [value] for name, value in fields.items()})

    own: dict[str, Value] = {name: float(row[name] or 0) for name in ("train", "lost", "lost_s", "duration_s")}
    own |= {name: row[name] for name in ("max_mv", "speed_kmh", "length_m") if row[name] is not None}
    own |= {"disputed": float(row["worth"] == DISPUTED), "found_by": " ".join(pattern.found_by if pattern else ())}
    own |= {"unreviewed": float(bool(row["worth"]) and verdict == "none")}
    yield table("trial_passage", "supervisor", _VERSION, False, own)
    earlier = (one for id in orjson.loads(row["patterns"]) for one in service.store.pattern(id).said)
    words = {one[:3]: "unknown" for one in earlier} | {one[:3]: one.word for one in (pattern.said if pattern else ())}
    for (criterion, version, shadow), word in words.items():
        judged, found = word != "unknown", word == "found"
        counts = {"judged": judged, "found": found, "hit": found and verdict == "real"}
        counts |= {"miss": judged and not found and verdict == "real", "false_alarm": found and verdict == "false"}
        yield table(
            "trial_opinion", criterion, version, shadow, {"said": word, **{k: float(v) for k, v in counts.items()}}
        )

"""Passages as the API shows them."""

import sqlite3
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import orjson
from pydantic import BaseModel, Field

from wayside import InputError
from wayside.output.terminal import utc
from wayside_supervisor._trial import comparison
from wayside_supervisor._trial.circuits import Circuit
from wayside_supervisor._trial.comparison import Entrant, Outcome
from wayside_supervisor._trial.joins import Joins
from wayside_supervisor._trial.pattern import DISPUTED, Pattern
from wayside_supervisor._trial.service import PassageService
from wayside_supervisor._trial.totals import FOREVER_MS, Scope

Moment = Annotated[float, Field(ge=-FOREVER_MS, le=FOREVER_MS, allow_inf_nan=False)]
_ROWS_A_PIECE = 5000
_FEW_CIRCUITS = 4
"""Up to this many are read by their own index. More are found as fast by going through the times."""


class Where(BaseModel):
    circuit: list[str] = Field(default_factory=list, max_length=1000)
    box: str | None = None
    line: str | None = None
    since_ms: Moment | None = None
    until_ms: Moment | None = None

    def scope(self, service: PassageService) -> Scope:
        since_ms = -FOREVER_MS if self.since_ms is None else round(self.since_ms)
        until_ms = FOREVER_MS if self.until_ms is None else round(self.until_ms)
        if since_ms >= until_ms:
            raise InputError("the period must end after it starts")
        circuits = service.circuits.select(self.circuit, self.box, self.line)
        return Scope(circuits, not (self.circuit or self.box or self.line), since_ms, until_ms)


class Filter(Where):
    lost: bool = False
    disputed: bool = False
    verdict: Literal["real", "false", "unsure", "none"] | None = None
    candidate: str | None = None
    incumbent: str | None = None
    outcome: Outcome | None = None
    lone_alarms: bool = False
    """Also the rows of alarms at which no train is known. The filters on disputes, verdicts and outcomes imply it."""


class Listing:
    def __init__(self, service: PassageService, joins: Joins) -> None:
        self._service, self._store, self._db, self.joins = service, service.store, service.db, joins

    def page(self, wanted: Filter, limit: int, offset: int = 0) -> list[dict[str, Any]]:
        """Newest first."""
        sql = f"SELECT id FROM {self._source(wanted)} ORDER BY start_ms DESC, circuit DESC LIMIT ? OFFSET ?"
        return self.by_ids([row[0] for row in self._db.rows(sql, [limit, offset])])

    def pieces(self, wanted: Filter) -> Iterator[list[dict[str, Any]]]:
        """Oldest first. The filter is checked at once, and the rows are read only as they are taken."""
        self._source(wanted)

        def read(wanted: Filter) -> Iterator[list[dict[str, Any]]]:
            seen: set[int] = set()
            while True:
                sql = f"SELECT * FROM {self._source(wanted)} ORDER BY start_ms LIMIT ?"
                rows = self._db.rows(sql, [_ROWS_A_PIECE + len(seen)])
                if not (new := [row for row in rows if row["id"] not in seen]):
                    return
                yield self._describe(new)
                seen = {row["id"] for row in rows if row["start_ms"] == rows[-1]["start_ms"]}
                wanted = wanted.model_copy(update={"since_ms": rows[-1]["start_ms"]})

        return read(wanted)

    def to_review(self, where: Where, skip: int) -> dict[str, Any]:
        """The next passage that is worth a look and has no verdict: disagreements first, and the newest first."""
        scope = where.scope(self._service)
        waiting = (
            "passages INDEXED BY passages_to_review WHERE worth > 0 AND verdict = '' "
            f"AND start_ms >= {scope.since_ms} AND start_ms < {scope.until_ms} AND {scope.among}"
        )
        counts = dict(map(tuple, self._db.rows(f"SELECT worth, count(*) FROM {waiting} GROUP BY worth")))
        row = self._db.one(f"SELECT id FROM {waiting} ORDER BY worth DESC, start_ms DESC LIMIT 1 OFFSET ?", [skip])
        return {"waiting": sum(counts.values()), "disputed": counts.get(DISPUTED, 0), "next": row[0] if row else None}

    def one(self, id: int) -> dict[str, Any]:
        """With the alarms and the traces, for a plot."""
        row = self._store.get(id)
        detail = orjson.loads(row["detail"] or "{}")
        names = ("criterion", "version", "shadow", "said", "start_s", "end_s", "evidence")
        said = self._store.pattern(row["pattern"]).said
        described = self._describe([row])[0]
        return described | {
            "criteria": [
                one | {"receiver": own.receiver} for one, own in zip(described["criteria"], said, strict=True)
            ],
            "start_s": row["start_ms"] / 1000,
            "disputed": row["worth"] == DISPUTED,
            "alarms": [dict(zip(names, alarm, strict=True)) for alarm in detail.get("alarms", ())],
            "clear": detail.get("clear", []),
            "traces": [{"start_s": a, "end_s": b, "mv": mv} for a, b, mv in detail.get("traces", ())],
        }

    def by_ids(self, ids: list[int]) -> list[dict[str, Any]]:
        sql = "SELECT passages.* FROM json_each(?) AS ids JOIN passages ON passages.id = ids.value ORDER BY ids.key"
        return self._describe(self._db.rows(sql, [orjson.dumps(ids).decode()]))

    def _source(self, wanted: Filter) -> str:
        """A table with its index and a condition. Only numbers and fixed words go into it."""
        scope = wanted.scope(self._service)
        terms = [f"start_ms >= {scope.since_ms}", f"start_ms < {scope.until_ms}"]
        noted = ["lost"] * wanted.lost + [f"worth = {DISPUTED}"] * wanted.disputed
        if wanted.verdict:
            (terms if wanted.verdict == "none" else noted).append(f"verdict = '{wanted.verdict.replace('none', '')}'")
        if wanted.outcome or wanted.candidate or wanted.incumbent:
            (terms if wanted.outcome == "neither" else noted).append(f"pattern IN ({self._patterns(wanted)})")
        terms += [] if wanted.lone_alarms or noted else ["train"]
        if noted:
            return (
                f"passages INDEXED BY passages_of_note WHERE {' AND '.join(['worth > 0', *terms, *noted, scope.among])}"
            )
        if not scope.is_whole_fleet and 0 < len(scope.circuits) <= _FEW_CIRCUITS:
            return f"passages INDEXED BY passages_of_circuit WHERE {' AND '.join([*terms, scope.among.lstrip('+')])}"
        return f"passages INDEXED BY passages_by_time WHERE {' AND '.join([*terms, scope.among])}"

    def _patterns(self, wanted: Filter) -> str:
        if not (wanted.outcome and wanted.candidate):
            raise InputError("an outcome and a candidate go together")
        patterns = self._store.patterns()
        candidate, incumbent = self.rivals(wanted.candidate, wanted.incumbent)
        ids = (id for id, one in patterns.items() if comparison.outcome_of(one, candidate, incumbent) == wanted.outcome)
        return ", ".join(map(str, [0, *ids]))  # SQLite would drop an empty list, and then find no use for the index.

    def rivals(self, candidate: str, incumbent: str | None) -> tuple[Entrant, Entrant | None]:
        patterns = self._store.patterns().values()
        own = Entrant.parse(candidate).require_known(patterns)
        return own, Entrant.parse(incumbent).require_known(patterns) if incumbent else comparison.rival_of(
            self._store, own
        )

    def _describe(self, rows: list[sqlite3.Row]) -> list[dict[str, Any]]:
        circuits, patterns = self._service.circuits.by_id, self._store.patterns()
        places = [(circuits[row["circuit"]], row["start_ms"] / 1000) for row in rows]
        judged = orjson.dumps([row["id"] for row in rows if row["verdict"]]).decode()
        sql = "SELECT * FROM verdicts WHERE passage IN (SELECT value FROM json_each(?))"
        verdicts = {row["passage"]: row for row in self._db.rows(sql, [judged])}
        of_pattern = {id: _words(patterns[id]) for id in {row["pattern"] for row in rows}}
        captures = self._captures(rows)
        return [
            _row(row, circuit, of_pattern[row["pattern"]], verdicts.get(row["id"]), captures.get(row["id"])) | cells
            for row, (circuit, _), cells in zip(rows, places, self.joins.cells(places), strict=True)
        ]

    def _captures(self, rows: list[sqlite3.Row]) -> dict[int, str]:
        """For each passage, the capture that holds most of the moment of its first alarm, or else of itself."""
        by_source: dict[tuple[str, str], list[sqlite3.Row]] = {}
        for row in rows:
            circuit = self._service.circuits.by_id[row["circuit"]]
            by_source.setdefault((circuit.box, circuit.source), []).append(row)
        found = {}
        sql = "SELECT id, start_ms, duration_s FROM captures WHERE box = ? AND source = ? AND start_ms BETWEEN ? AND ?"
        for source, own in by_source.items():
            moments = {row["id"]: moment_ms(row) for row in own}
            captures = self._db.rows(sql, [*source, min(moments.values()) - _LONGEST_CAPTURE_MS, max(moments.values())])
            for row in own if captures else ():
                at_ms, first_ms, last_ms = (
                    moments[row["id"]],
                    row["start_ms"],
                    row["start_ms"] + 1000 * row["duration_s"],
                )
                shares = [
                    (min(last_ms, start_ms + 1000 * duration_s) - max(first_ms, start_ms), id)
                    for id, start_ms, duration_s in captures
                    if start_ms <= at_ms <= start_ms + 1000 * duration_s
                ]
                if shares:
                    found[row["id"]] = max(shares)[1]
        return found


_LONGEST_CAPTURE_MS = 7_200_000


def moment_ms(row: sqlite3.Row) -> float:
    """The moment for which a box keeps a capture: the first alarm of a criterion. Failing that, the middle."""
    start_ms, end_ms = row["start_ms"], row["start_ms"] + 1000 * row["duration_s"]
    alarms = orjson.loads(row["detail"]).get("alarms", ()) if row["worth"] and row["detail"] else ()
    onsets_ms = (1000 * alarm[4] for alarm in alarms if alarm[1])
    return float(round(min((max(one, start_ms) for one in onsets_ms), default=(start_ms + end_ms) / 2)))


def _words(pattern: Pattern) -> dict[str, Any]:
    said = [{"criterion": c, "version": v, "shadow": shadow, "said": word} for c, v, shadow, word, _ in pattern.said]
    return {"dropped": pattern.dropped, "found_by": pattern.found_by, "criteria": said, "witnesses": pattern.witnesses}


def _row(
    row: sqlite3.Row, circuit: Circuit, words: dict[str, Any], verdict: sqlite3.Row | None, capture: str | None
) -> dict[str, Any]:
    detail = orjson.loads(row["detail"]) if row["detail"] else {}
    return {
        "id": row["id"],
        "circuit": circuit.name,
        "line": circuit.line,
        "box": circuit.box,
        "source": circuit.source,
        "channel": circuit.channel,
        "start": utc(row["start_ms"] * 1_000_000),
        "duration_s": row["duration_s"],
        "max_mv": row["max_mv"],
        "lost_s": row["lost_s"],
        "train": bool(row["train"]),
        "lost": bool(row["lost"]),
        **words,
        "tags": [
            *detail.get("tags", ()),
            *["incomplete"] * ("incomplete" in detail),
            *["undated"] * ("clock" in detail),
        ],
        "speed_kmh": row["speed_kmh"],
        "length_m": row["length_m"],
        "capture": capture,
        "verdict": row["verdict"] or None,
        "note": verdict["note"] if verdict else None,
        "verdict_by": verdict["who"] if verdict else None,
    }

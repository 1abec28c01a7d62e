"""What people say was true. A verdict is audited, can be changed, and labels every capture of its time.

- `real` labels a passage `occupied`, and `loss_of_shunt` where the receiver read clear (or else where the alarms
  were). Another alarm gets the alarm's own name.
- `false` labels a passage `occupied` where the receiver read so, and `clear` in the rest. Another alarm gets `clear`,
  or `no_NAME` on one channel.
- `unsure` labels either `doubtful`.
"""

import math
import sqlite3
from collections.abc import Callable, Iterator
from typing import Any, Literal

import orjson

from wayside import InputError
from wayside.captures.header import Label, label_name
from wayside.captures.labels import CLEAR, DOUBTFUL, LOSS_OF_SHUNT, OCCUPIED
from wayside.captures.spans import Span, intersection, union, without
from wayside_supervisor._trial.assembly import SLACK_S
from wayside_supervisor._trial.service import PassageService
from wayside_supervisor.accounts.audit import Audit
from wayside_supervisor.alarms._occurrences import occurrences_of
from wayside_supervisor.alarms.store import AlarmStore
from wayside_supervisor.captures.library import Entry, Library

Verdict = Literal["real", "false", "unsure"]
_OF_A_PASSAGE = (LOSS_OF_SHUNT, "doubtful_shunt")
_SHORTEST_S = 0.5
"""An alarm that ended at once still labels this much."""
_LONGEST_OPEN_S = 120.0
"""Of an alarm that has not ended, no more than this is labelled."""
_COLUMNS = ("passage", "alarm", "evidence", "box", "source", "channel", "condition", "start_s", "end_s")


class Verdicts:
    def __init__(
        self, service: PassageService, alarms: AlarmStore, library: Library, audit: Audit, now_s: Callable[[], float]
    ) -> None:
        self._service, self._store, self._db = service, service.store, service.db
        self._alarms, self._library, self._audit, self._now_s = alarms, library, audit, now_s
        self._store.on_amended = self._follow_passage
        library.on_added.append(self._label_new_capture)

    def on_passage(self, id: int, verdict: Verdict | None, note: str, who: str) -> None:
        """None takes the verdict back."""
        with self._db.transaction():
            old = self._db.one("SELECT * FROM verdicts WHERE passage = ?", [id])
            self._record(old, self._of_passage(id), verdict, note, who, f"passage {id}")
            self._store.set_verdict(id, verdict or "")

    def on_occurrence(
        self, alarm: int, occurrence: int | None, verdict: Verdict | None, note: str, who: str
    ) -> dict[str, Any]:
        """The latest, if none is named. A loss of shunt has one verdict, which is its passage's."""
        with self._db.transaction():
            found = self.occurrences(alarm)
            own = [one for one in found if occurrence is None or occurrence in one["evidence"]][-1:]
            if not own:
                raise InputError(f"alarm {alarm} has no occurrence {occurrence or 'that stands'}")
            (one,) = own
            if one["passage"]:
                self.on_passage(one["passage"], verdict, note, who)
            elif one["awaits_passage"]:
                raise InputError("this occurrence has no passage yet. Try again when the train has left the circuit.")
            else:
                place, end_s = (
                    self._alarms.get(alarm).place,
                    one["end_s"] or min(self._now_s(), one["start_s"] + _LONGEST_OPEN_S),
                )
                about = [None, alarm, one["id"], place.box, place.source, place.channel, one["condition"]]
                old = self._of_evidence(alarm, one["evidence"])
                self._record(old, [*about, one["start_s"], end_s], verdict, note, who, f"alarm {alarm}/{one['id']}")
            return next(each for each in self.occurrences(alarm) if each["id"] == one["id"])

    def occurrences(self, alarm: int, most: int | None = None) -> list[dict[str, Any]]:
        """An alarm's occurrences, oldest first, each with its verdict."""
        place, found = self._alarms.get(alarm).place, []
        for one in occurrences_of(self._alarms, alarm)[-most if most else 0 :]:
            ids = list(one.evidence_ids)
            sql = "SELECT condition, start_s FROM alarm_evidence WHERE id IN (SELECT value FROM json_each(?))"
            condition, start_s = self._db.rows(f"{sql} ORDER BY priority, start_s", [orjson.dumps(ids).decode()])[0]
            circuits = [each for each in self._service.circuits.by_id.values() if each.name == place.name]
            rows = [
                row
                for each in circuits
                for row in self._store.around(each.id, start_s - SLACK_S, start_s + _LONGEST_OPEN_S)
            ]
            near = [row["id"] for row in rows if row["start_ms"] / 1000 <= one.end_s + SLACK_S]
            is_of_passage = condition in _OF_A_PASSAGE and bool(circuits)
            passage = near[0] if is_of_passage and near else None
            own = self._db.one("SELECT * FROM verdicts WHERE passage = ?", [passage]) or self._of_evidence(alarm, ids)
            times = {"start_s": one.start_s, "end_s": None if one.end_s == math.inf else one.end_s}
            said = {name: own[name] if own else None for name in ("verdict", "note", "who")}
            links = {
                "passage": passage,
                "awaits_passage": is_of_passage and not near and one.end_s > self._now_s() - 3600,
            }
            found.append({"id": one.id, "evidence": ids, "condition": condition, **times, **links, **said})
        return found

    def moment_of(self, alarm: int, evidence: int | None) -> tuple[str, str, float] | None:
        """The box, the source and the time at which an occurrence's capture was triggered: by a criterion, if any."""
        place, found = self._alarms.get(alarm).place, occurrences_of(self._alarms, alarm)
        own = [one for one in found if evidence is None or evidence in one.evidence_ids]
        if not own or not place.box:
            return None
        sql = "SELECT start_s FROM alarm_evidence WHERE id IN (SELECT value FROM json_each(?))"
        sql += " ORDER BY scope LIKE 'line %', start_s"
        sources = [one.source for one in self._service.circuits.by_id.values() if one.name == place.name]
        at_s = self._db.rows(sql, [orjson.dumps(own[-1].evidence_ids).decode()])[0][0]
        return place.box, place.source or next(iter(sources), ""), at_s

    def _of_evidence(self, alarm: int, ids: list[int]) -> sqlite3.Row | None:
        rows = self._db.rows("SELECT * FROM verdicts WHERE alarm = ? ORDER BY time_s DESC", [alarm])
        return next((row for row in rows if row["evidence"] in ids), None)

    def _of_passage(self, id: int) -> list[Any]:
        row = self._store.get(id)
        circuit, start_s = self._service.circuits.by_id[row["circuit"]], row["start_ms"] / 1000
        return [
            id,
            None,
            None,
            circuit.box,
            circuit.source,
            circuit.channel,
            LOSS_OF_SHUNT,
            start_s,
            start_s + row["duration_s"],
        ]

    def _record(
        self, old: sqlite3.Row | None, about: list[Any], verdict: Verdict | None, note: str, who: str, subject: str
    ) -> None:
        was = {"was": old["verdict"], "was_by": old["who"]} if old else {}
        self._audit.record(who, "verdict", subject, verdict=verdict, note=note, **was)
        self._keep(old, about, (verdict, note, who, self._now_s()) if verdict else None)

    def _follow_passage(self, id: int) -> None:
        if old := self._db.one("SELECT * FROM verdicts WHERE passage = ?", [id]):
            self._keep(old, self._of_passage(id), tuple(old[name] for name in ("verdict", "note", "who", "time_s")))

    def _keep(self, old: sqlite3.Row | None, about: list[Any], said: tuple[Any, ...] | None) -> None:
        if old:
            for label, capture in self._db.rows(
                "SELECT label, capture FROM verdict_labels WHERE verdict = ?", [old["id"]]
            ):
                self._library.delete_label(capture, label)
            self._db.execute("DELETE FROM verdict_labels WHERE verdict = ?", [old["id"]])
            self._db.execute("DELETE FROM verdicts WHERE id = ?", [old["id"]])
        if said:
            id = self._db.execute(
                f"INSERT INTO verdicts VALUES (NULL{', ?' * (len(_COLUMNS) + 4)})", [*about, *said]
            ).lastrowid
            row = self._db.rows("SELECT * FROM verdicts WHERE id = ?", [id])[0]
            times = {"from_ms": 1000 * row["start_s"], "to_ms": 1000 * (row["end_s"] + _SHORTEST_S)}
            for entry in self._library.search(row["box"], row["source"] or None, **times):
                self._label(row, entry)

    def _label_new_capture(self, entry: Entry) -> None:
        if entry.start_ms is not None:
            sql = "SELECT * FROM verdicts WHERE box = ? AND source IN ('', ?) AND start_s <= ? AND end_s >= ?"
            start_s = entry.start_ms / 1000
            for row in self._db.rows(sql, [entry.box, entry.source, start_s + entry.duration_s, start_s]):
                self._label(row, entry)

    def _label(self, verdict: sqlite3.Row, entry: Entry) -> None:
        if entry.start_ms is None or (verdict["channel"] or 0) >= entry.channels:
            return
        start_s, by = entry.start_ms / 1000, {"by": verdict["who"], "note": verdict["note"][:500]}
        labels = [
            Label(
                name=name, start_s=round(a - start_s, 3), end_s=round(b - start_s, 3), channel=verdict["channel"], **by
            )
            for name, spans in self._truth(verdict)
            for a, b in intersection(union(spans), [(start_s, start_s + entry.duration_s)])
            if b - a > 0.01
        ]
        stored = self._library.add_labels(entry.id, labels)
        rows = [(verdict["id"], label.id, entry.id) for label in stored]
        self._db.execute_many("INSERT OR IGNORE INTO verdict_labels VALUES (?, ?, ?)", rows)

    def _truth(self, verdict: sqlite3.Row) -> Iterator[tuple[str, list[Span]]]:
        """The labels that follow from a verdict."""
        whole = [(verdict["start_s"], max(verdict["end_s"], verdict["start_s"] + _SHORTEST_S))]
        if verdict["passage"] is None:
            # Where a poor shunt or a relay's fault is false, the track may still be occupied.
            nothing = CLEAR if verdict["channel"] is None else label_name(f"no_{verdict['condition']}")[:64]
            yield (
                {"real": label_name(verdict["condition"])[:64], "false": nothing}.get(verdict["verdict"], DOUBTFUL),
                whole,
            )
            return
        row = self._store.get(verdict["passage"])
        detail, dropped = orjson.loads(row["detail"] or "{}"), self._store.pattern(row["pattern"]).dropped
        # The receiver's own reading places a loss best, and favours no criterion.
        clear = union((a, b) for a, b in detail.get("clear", ())) if dropped else whole
        alarms = union((one[4], one[5] or math.inf) for one in detail.get("alarms", ()))
        lost = clear or intersection(alarms, whole) or whole
        if verdict["verdict"] == "false":
            yield from ((OCCUPIED, without(whole, clear)), (CLEAR, clear))
        elif verdict["verdict"] == "real":
            yield from ((OCCUPIED, whole), (LOSS_OF_SHUNT, lost))
        else:
            yield DOUBTFUL, lost

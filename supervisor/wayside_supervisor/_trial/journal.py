"""Noting what each event says of the circuits, and which passages it may change. Any order of events will do."""

import math
from typing import Any

import orjson

from wayside.captures.labels import LOSS_OF_SHUNT
from wayside.protocol.wire import AGENT
from wayside_supervisor._trial import schema
from wayside_supervisor._trial.circuits import Circuit, Circuits
from wayside_supervisor._trial.runs import DETECTOR, RECEIVER, WHOLE_SOURCE, roles_of
from wayside_supervisor.storage.db import Database
from wayside_supervisor.storage.events import Event, Events

DOWNTIME = -1
"""The `sample` of the gap for which an agent was not running."""
CONTEXT_S = 600.0
"""How much is read on either side of a time whose passages are made."""
RECORD_DELAY_S = 10.0
"""A `passage` record comes within this time of the train's leaving."""
LONGEST_PASSAGE_S = 31 * 86_400.0
_ALARMS = {LOSS_OF_SHUNT: "loss", "doubtful_shunt": "doubt"}
_WATCH_KINDS = ("harmonic_watch", "shunt_watch")
_KEPT_FIELDS = ("cause", "residual_mv", "max_mv", "duration_s", "evidence")
_PROMPT_S = 2.0
"""A position or a drop that comes this soon is there when the passage's own record comes."""
_OF_KEY = "FROM run_changes WHERE run = ? AND channel = ? AND what = ?"


def number(value: object) -> float | None:
    """A criterion may put anything in a field."""
    return value if isinstance(value, float) and abs(value) < 1e12 else None


def duration_of(passage: Event) -> float | None:
    duration_s = number(passage.fields.get("duration_s"))
    return duration_s if duration_s is not None and 0 <= duration_s <= LONGEST_PASSAGE_S else None


class Journal:
    """Make one for each transaction, and call `finish` before that ends."""

    def __init__(self, db: Database, events: Events, circuits: Circuits) -> None:
        self._db, self._events, self._circuits = db, events, circuits
        self._roles = roles_of(db)
        self._runs: dict[tuple[Any, ...], dict[str, Any]] = {}

    def take(self, event: Event) -> None:
        if event.criterion == AGENT:
            self._of_agent(event)
        elif event.kind == "position" and not event.shadow:
            self._of_fibre(event)
        else:
            if event.kind in (*_ALARMS, *_WATCH_KINDS, "occupancy", "passage"):
                self._of_circuit(event)
            state = event.fields.get("state")
            if state == LOSS_OF_SHUNT or (state is not None and event.criterion in self._roles[DETECTOR]):
                self._of_state(event)

    def finish(self) -> None:
        self._db.execute_many("UPDATE runs SET last_s = :last_s WHERE id = :id", self._runs.values())

    def mark(self, circuit: Circuit, from_s: float, to_s: float = math.inf) -> None:
        """Have the passages of that time made again. With no end: all the stored ones that follow."""
        if to_s == math.inf:
            newest_ms = self._db.rows("SELECT max(start_ms) FROM passages WHERE circuit = ?", [circuit.id])[0][0]
            to_s = max(from_s, -math.inf if newest_ms is None else newest_ms / 1000)
        size = schema.PIECE_S
        pieces = {math.floor(from_s / size), math.floor(to_s / size)}
        if to_s - from_s > size:
            sql = "SELECT DISTINCT start_ms / ? FROM passages WHERE circuit = ? AND start_ms BETWEEN ? AND ?"
            pieces |= {row[0] for row in self._db.rows(sql, [1000 * size, circuit.id, 1000 * from_s, 1000 * to_s])}
        rows = [(piece, circuit.id, max(from_s, piece * size), min(to_s, (piece + 1) * size)) for piece in pieces]
        self._db.execute_many(f"INSERT INTO passage_backlog VALUES (?, ?, ?, ?) {schema.MARK}", rows)

    def _of_circuit(self, event: Event) -> None:
        fields, time_s = event.fields, event.time_ns / 1e9
        active, state, duration_s = fields.get("active"), fields.get("state"), duration_of(event)
        is_usable = duration_s is not None if event.kind == "passage" else isinstance(state, str)
        if not (isinstance(active, bool) if event.kind in _ALARMS else is_usable):
            return
        circuit = self._circuits.of_input(event.box, event.source, event.channel or 0)
        run = self._run(event, event.criterion, event.version, event.shadow)
        if event.kind == "passage":
            self._learn(event.criterion, RECEIVER)
            # Alarms that follow were held back while this record was awaited.
            self.mark(
                circuit, time_s - (duration_s or 0), min(time_s + CONTEXT_S, max(time_s, event.received_ns / 1e9))
            )
        elif event.kind in _ALARMS:
            self._learn(event.criterion, DETECTOR)
            self._change(run, circuit.channel, _ALARMS[event.kind], event, bool(active), [circuit])
        elif event.kind == "occupancy":
            self._of_occupancy(run, circuit, event)
        else:
            self._change(run, circuit.channel, "watch", event, state != "unknown", [circuit])

    def _of_occupancy(self, run: int, circuit: Circuit, event: Event) -> None:
        """Only the changes between known and unknown are kept."""
        is_known, key = event.fields["state"] != "unknown", [run, circuit.channel, "watch"]
        before = self._db.one(
            f"SELECT holds {_OF_KEY} AND time_ns < ? ORDER BY time_ns DESC LIMIT 1", [*key, event.time_ns]
        )
        if event.received_ns - event.time_ns > _PROMPT_S * 1e9:
            self.mark(circuit, event.time_ns / 1e9, event.time_ns / 1e9 + RECORD_DELAY_S)
        if is_known and before and before[0]:
            return
        self._change(run, circuit.channel, "watch", event, is_known, [circuit])
        if not is_known:
            for later in self._successor(event):
                self._change(run, circuit.channel, "watch", later, later.fields.get("state") != "unknown", [])

    def _of_state(self, event: Event) -> None:
        """A criterion may report a loss as a state, which lasts until the next record of that kind."""
        circuit = self._circuits.of_input(event.box, event.source, event.channel or 0)
        run = self._run(event, event.criterion, event.version, event.shadow)
        if event.fields["state"] == LOSS_OF_SHUNT:
            self._learn(event.criterion, DETECTOR)
            for one in (event, *self._successor(event)):
                self._change(run, circuit.channel, "loss", one, one.fields.get("state") == LOSS_OF_SHUNT, [circuit])
            return
        sql = f"SELECT holds, fields {_OF_KEY} AND time_ns < ? ORDER BY time_ns DESC LIMIT 1"
        before = self._db.one(sql, [run, circuit.channel, "loss", event.time_ns])
        if before and before["holds"] and orjson.loads(before["fields"]).get("kind") == event.kind:
            self._change(run, circuit.channel, "loss", event, False, [circuit])

    def _successor(self, event: Event) -> list[Event]:
        """The next record of its series, if that came before it."""
        names = ("box", "kind", "criterion", "version", "source", "channel", "shadow")
        same = {name: getattr(event, name) for name in names}
        later = self._events.query(**same, since_ns=event.time_ns + 1, limit=1, oldest_first=True)
        return [one for one in later if one.boot == event.boot]

    def _of_fibre(self, event: Event) -> None:
        head_m, time_s = number(event.fields.get("head_m")), event.time_ns / 1e9
        if head_m is not None and abs(event.received_ns / 1e9 - time_s) > _PROMPT_S:
            for fibre, placed, circuit in self._circuits.beside_fibre(event.box, event.source):
                if placed.from_m - fibre.margin_m <= fibre.chainage_m(head_m) <= placed.to_m + fibre.margin_m:
                    self.mark(circuit, time_s, time_s)

    def _of_agent(self, event: Event) -> None:
        fields, time_s = event.fields, event.time_ns / 1e9
        if event.kind == "gap" and "of" not in fields:
            return self._of_gap(event)
        is_start = event.kind == "release" and fields.get("change") == "running"
        if not (is_start or event.kind in ("run", "shadow")) or not {"of", "of_version"} <= fields.keys():
            return None
        id = self._run(event, str(fields["of"]), str(fields["of_version"]), fields.get("in_shadow") is True)
        circuits = self._circuits.on_source(event.box, event.source)
        self._db.execute("UPDATE runs SET release = ? WHERE id = ?", [str(fields.get("release", "")), id])
        if event.kind == "run":
            known = "settings = coalesce(?, settings, '{}'), compare_with = coalesce(?, compare_with)"
            self._db.execute(
                f"UPDATE runs SET {known} WHERE id = ?", [fields.get("settings"), fields.get("compare_with"), id]
            )
            self._change(id, WHOLE_SOURCE, "run", event, fields.get("running") is True, circuits)
            if fields.get("running") is not True:
                self._mark_unfinished(event)
        elif event.kind == "shadow":
            settings, before_s = self._db.rows(
                "SELECT settings, coalesce(reported_s, first_s) FROM runs WHERE id = ?", [id]
            )[0]
            if settings is None and time_s >= before_s:
                self._db.execute("UPDATE runs SET reported_s = ? WHERE id = ?", [time_s, id])
                for circuit in circuits:
                    self.mark(circuit, before_s)
        return None

    def _of_gap(self, event: Event) -> None:
        fields, time_s = event.fields, event.time_ns / 1e9
        sample, duration_s = number(fields.get("first_sample")), number(fields.get("duration_s"))
        key = [event.box, event.source, event.boot, DOWNTIME if sample is None else round(sample)]
        cause = str(fields.get("cause", "samples are missing"))
        if duration_s is not None:
            row = [*key, time_s - duration_s, time_s, cause]
            self._db.execute("REPLACE INTO source_gaps VALUES (?, ?, ?, ?, ?, ?, ?)", row)
        elif sample is not None and fields.get("active") is True:
            self._db.execute("INSERT OR IGNORE INTO source_gaps VALUES (?, ?, ?, ?, ?, NULL, ?)", [*key, time_s, cause])

    def _run(self, event: Event, criterion: str, version: str, shadow: bool) -> int:
        key, time_s = (event.box, event.source, event.boot, criterion, version, shadow), event.time_ns / 1e9
        find = "SELECT * FROM runs WHERE (box, source, boot, criterion, version, shadow) = (?, ?, ?, ?, ?, ?)"
        if key not in self._runs:
            if not self._db.one(find, key):
                sql = "INSERT INTO runs (box, source, boot, criterion, version, shadow, first_s, last_s) VALUES "
                self._db.execute(sql + "(?, ?, ?, ?, ?, ?, ?, ?)", [*key, math.inf, time_s])
                self._mark_unfinished(event)
            self._runs[key] = dict(self._db.rows(find, key)[0])
        run = self._runs[key]
        run["last_s"] = max(run["last_s"], time_s)
        if time_s < run["first_s"]:
            run["first_s"] = time_s
            self._db.execute("UPDATE runs SET first_s = :first_s WHERE id = :id", run)
            for circuit in self._circuits.on_source(event.box, event.source):
                self.mark(circuit, time_s)
        return int(run["id"])

    def _change(self, run: int, channel: int, what: str, event: Event, holds: bool, circuits: list[Circuit]) -> None:
        key, time_s = [run, channel, what], event.time_ns / 1e9
        kept = {name: event.fields[name] for name in _KEPT_FIELDS if name in event.fields}
        fields = orjson.dumps(kept | {"kind": event.kind}).decode()
        self._db.execute("REPLACE INTO run_changes VALUES (?, ?, ?, ?, ?, ?)", [*key, event.time_ns, holds, fields])
        before, after = (
            self._db.one(f"SELECT time_ns, holds {_OF_KEY} AND time_ns {side} LIMIT 1", [*key, event.time_ns])
            for side in ("< ? ORDER BY time_ns DESC", "> ? ORDER BY time_ns")
        )
        ends_an_alarm = before and before["holds"] and what in _ALARMS.values()
        for circuit in circuits:
            self.mark(circuit, time_s, after["time_ns"] / 1e9 if after else math.inf)
            if before and ends_an_alarm:
                self.mark(circuit, before["time_ns"] / 1e9, time_s)

    def _learn(self, criterion: str, role: str) -> None:
        """Its silence until now was an opinion after all."""
        if criterion not in self._roles[role]:
            self._roles[role].add(criterion)
            self._db.execute("INSERT INTO criterion_roles VALUES (?, ?)", [criterion, role])
            sql = "SELECT box, source, min(first_s) FROM runs WHERE ? IN (criterion, compare_with) GROUP BY 1, 2"
            for box, source, first_s in self._db.rows(sql, [criterion]):
                for circuit in self._circuits.on_source(box, source):
                    self.mark(circuit, first_s)

    def _mark_unfinished(self, event: Event) -> None:
        """A receiver that stops under a train never sends that passage's record."""
        for circuit in self._circuits.on_source(event.box, event.source):
            where: dict[str, Any] = {"box": circuit.box, "source": circuit.source, "channel": circuit.channel}
            for last in self._events.query(**where, kind="occupancy", until_ns=event.time_ns, limit=1):
                self.mark(circuit, last.time_ns / 1e9, last.time_ns / 1e9)

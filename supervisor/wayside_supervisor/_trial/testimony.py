"""All that was said of one circuit over some time: by its receiver, by criteria, and by the other sensors."""

import math
from dataclasses import dataclass, field
from typing import Any

import orjson

from wayside.captures.spans import Span, union, without
from wayside_supervisor._trial import runs, schema
from wayside_supervisor._trial.circuits import Circuit
from wayside_supervisor._trial.journal import RECORD_DELAY_S, duration_of, number
from wayside_supervisor._trial.runs import Run, Stretch
from wayside_supervisor.combining.train import Train
from wayside_supervisor.site import layout as site
from wayside_supervisor.storage.db import Database
from wayside_supervisor.storage.events import Event, Events

_MOST_EVENTS = 100_000
_POSITION = ("head_m", "tail_m", "speed_kmh")


@dataclass(frozen=True)
class Part:
    """What a receiver took for one passage. A train that it lost altogether for a while is two of these."""

    start_s: float
    end_s: float
    run: tuple[str, str, str, bool]
    """Boot, criterion, version and shadow."""
    fields: dict[str, Any]
    clock: str

    @property
    def lost_s(self) -> float:
        return max(0.0, number(self.fields.get("lost_s")) or 0.0)


@dataclass(frozen=True)
class Account:
    """One run's word."""

    run: Run
    is_receiver: bool
    running: list[Span]
    watching: list[Span]
    losses: list[Stretch]
    doubts: list[Stretch]


@dataclass(frozen=True)
class Visit:
    """A train that the fibre placed in the circuit."""

    start_s: float
    end_s: float
    speed_kmh: float
    length_m: float


@dataclass
class Testimony:
    parts: list[Part] = field(default_factory=list)
    clear: list[Span] = field(default_factory=list)
    """When the receiver in service read clear."""
    pending_s: float = math.inf
    """Since when it has had a train of which its record is still to come."""
    accounts: list[Account] = field(default_factory=list)
    findings: list[tuple[str, Stretch]] = field(default_factory=list)
    visits: list[Visit] = field(default_factory=list)


def gather(db: Database, events: Events, circuit: Circuit, from_s: float, to_s: float) -> Testimony:
    all_runs, roles = runs.runs_of(db, circuit.box, circuit.source), runs.roles_of(db)
    found = Testimony()
    passages = _events(events, circuit, "passage", from_s, to_s)
    # A train may have stood in the circuit since long before.
    from_s = min([from_s, *(one.time_ns / 1e9 - (duration_of(one) or 0) - RECORD_DELAY_S for one in passages)])
    states = _events(events, circuit, "occupancy", from_s, to_s)
    _add_parts(found, db, all_runs, passages, [one for one in states if one.criterion in roles[runs.RECEIVER]])
    for run in all_runs:
        role = runs.role_of(run, roles)
        if role and (running := runs.running(db, run, from_s, to_s)):
            losses, doubts, watch = (
                runs.stretches(db, run, circuit.channel, what, from_s, to_s) for what in ("loss", "doubt", "watch")
            )
            blind = union((one.start_s, one.end_s) for one in watch if not one.holds)
            alarms = (_while_running([one for one in own if one.holds], running) for own in (losses, doubts))
            found.accounts.append(Account(run, role == runs.RECEIVER, running, without(running, blind), *alarms))
    sql = (
        "SELECT witness, start_s, end_s, fields FROM alarm_evidence INDEXED BY evidence_of_circuit "
        f"WHERE {schema.WITNESSES} AND place = ? AND start_s BETWEEN ? AND ? AND standing != 'withdrawn'"
    )
    for witness, start_s, end_s, fields in db.rows(sql, [circuit.name, from_s, to_s]):
        found.findings.append((witness, Stretch(start_s, end_s, fields=orjson.loads(fields))))
    return found


def visits(events: Events, line: site.Line, circuit: site.Circuit, from_s: float, to_s: float) -> list[Visit]:
    found = []
    for fibre in (one for one in line.fibre if one.from_m < circuit.to_m and circuit.from_m < one.to_m):
        trains: dict[tuple[Any, ...], Train] = {}
        times = {"since_ns": round(from_s * 1e9), "until_ns": round(to_s * 1e9)}
        for event in events.query(
            True, box=fibre.box, source=fibre.source, kind="position", limit=_MOST_EVENTS, **times
        ):
            if all(number(event.fields.get(name)) is not None for name in _POSITION):
                key = event.boot, event.criterion, event.version, event.fields.get("train")
                trains.setdefault(key, Train(fibre)).add(event.time_ns / 1e9, {n: event.fields[n] for n in _POSITION})
        for train in (one for one in trains.values() if line.carries(one.top_speed_mps)):
            for start_s, end_s in train.track.over(circuit.from_m, circuit.to_m):
                fixes = [fix for fix in train.track.fixes if start_s <= fix.time_s <= end_s] or train.track.fixes
                speeds = sorted(abs(fix.speed_mps) * 3.6 for fix in fixes)
                # A train seems short until all of it is on the fibre, so its length is taken high.
                lengths = sorted(fix.high_m - fix.low_m for fix in fixes)
                found.append(Visit(start_s, end_s, speeds[len(speeds) // 2], lengths[3 * len(lengths) // 4]))
    return found


def _events(events: Events, circuit: Circuit, kind: str, from_s: float, to_s: float) -> list[Event]:
    times = {"since_ns": round(from_s * 1e9), "until_ns": round(to_s * 1e9)}
    where = {"box": circuit.box, "source": circuit.source, "kind": kind, "shadow": None, "limit": _MOST_EVENTS}
    # A criterion on a source of one channel may name none.
    found = events.query(True, channel=circuit.channel or None, **where, **times)
    return [event for event in found if (event.channel or 0) == circuit.channel]


def _run_of(event: Event) -> tuple[str, str, str, bool]:
    return event.boot, event.criterion, event.version, event.shadow


def _add_parts(found: Testimony, db: Database, all_runs: list[Run], passages: list[Event], states: list[Event]) -> None:
    """A passage's record comes some seconds after its end, so its start is taken from the receiver's drop."""
    states = [one for one in states if not one.shadow]
    times_s = [one.time_ns / 1e9 for one in states]
    spans = list(zip(times_s, [*times_s[1:], math.inf], strict=False))
    found.clear = union(span for one, span in zip(states, spans, strict=True) if one.fields.get("state") == "clear")
    drops = [(one, span) for one, span in zip(states, spans, strict=True) if one.fields.get("state") == "occupied"]
    closed_s: dict[str, float] = {}
    explained: list[Span] = []
    for event in passages:
        if (duration_s := duration_of(event)) is None:
            continue
        time_s = event.time_ns / 1e9
        latest_s = time_s - duration_s
        earliest_s = max(
            latest_s - RECORD_DELAY_S, -math.inf if event.shadow else closed_s.get(event.criterion, -math.inf)
        )
        start_s = next((span[0] for _, span in drops if earliest_s <= span[0] <= latest_s + 1), latest_s)
        found.parts.append(Part(start_s, start_s + duration_s, _run_of(event), event.fields, event.clock))
        if not event.shadow:
            closed_s[event.criterion] = time_s
            explained.append((start_s - 1, time_s))
    by_key = {(run.boot, run.criterion, run.version, run.shadow): run for run in all_runs}
    for drop, (start_s, end_s) in drops:
        if any(first_s <= start_s <= last_s for first_s, last_s in explained) or _run_of(drop) not in by_key:
            continue
        run = by_key[_run_of(drop)]
        stopped_s = min((last_s for _, last_s in runs.running(db, run, start_s, start_s)), default=run.last_s)
        if stopped_s == math.inf and start_s > closed_s.get(drop.criterion, -math.inf):
            found.pending_s = min(found.pending_s, start_s)
        else:
            end_s = max(start_s, min(end_s, stopped_s, run.last_s))
            found.parts.append(Part(start_s, end_s, _run_of(drop), {"complete": False}, drop.clock))
    found.parts.sort(key=lambda part: part.start_s)


def _while_running(alarms: list[Stretch], running: list[Span]) -> list[Stretch]:
    """A criterion that fails or is withdrawn may never end its alarm."""
    return [
        Stretch(one.start_s, min(one.end_s, end_s), True, one.fields, one.ending)
        for one in alarms
        for start_s, end_s in running
        if start_s - 1 <= one.start_s <= end_s
    ]

"""What the stored data must show after a soak. The sensor is a ramp, so every record that should exist is known."""

import contextlib
import sqlite3
from bisect import bisect_right
from collections import Counter, defaultdict
from itertools import pairwise

from benchmarks.measure import report
from wayside.protocol import wire
from wayside_agent.delivery.outbox import Outbox

_EVERY = {"tick": 100, "bell": 500}
_SLACK_NS = 150_000_000
"""The time of the last judged sample is read off the last tick, which can be 100 samples earlier."""
_JITTER_NS = 10_000_000
_SAME_S = 1e-5
"""An alarm's time is a float, which rounds a record's by a fraction of a microsecond."""


def records_in(path):
    """The kind and time of each record in an outbox, but for those of shadows."""
    with contextlib.closing(Outbox(path, 2**30)) as outbox:
        parcels = [parcel for lane in (True, False) for parcel in outbox.after(lane, 0, 10**9)]
    batches = [wire.decode(wire.Batch, parcel.payload) for parcel in parcels]
    live = [(one, batch.start_ns) for batch in batches for one in batch.series if not one.shadow]
    return {(one.kind, at) for one, start_ns in live for at in one.times_ns(start_ns)}


def has_caught_up(cloud):
    waiting = "SELECT max(id) - (SELECT position FROM alarm_cursors WHERE name = 'events') FROM events"
    return _rows(cloud, f"SELECT ({waiting}), count(*) FROM unstored_events") == [(0, 0)]


def prove_alarms(influxdb, cloud, shadows):
    """The criterion raises an alarm with each bell, and `prove` has shown that the bells are all there, once."""
    due = sorted(row["time"] / 1e9 for row in influxdb.query("SELECT \"index\" FROM bell WHERE shadow = ''"))
    alarms = _rows(
        cloud,
        "SELECT first_s, json_extract(life, '$.occurrences'), "
        "(SELECT count(*) FROM alarm_changes WHERE alarm = alarms.id AND change IN ('raised', 'recurred')) "
        "FROM alarms WHERE condition = 'beacon'",
    )
    raised = sorted(first_s for first_s, _, _ in alarms)
    times = [bisect_right(raised, at_s + _SAME_S) - bisect_right(raised, at_s - _SAME_S) for at_s in due]
    missed = times.count(0)
    false = len(raised) - (len(due) - missed)
    twice = sum((occurrences, announced) != (1, 1) for _, occurrences, announced in alarms)
    measured = f"{missed} missed, {twice} raised twice, {false} false"
    report("alarms", measured, f"{len(due)} true", "0", bool(due) and missed == twice == false == 0)
    lost = sum(not entry["shadow"] for entry in cloud.get("/api/set-aside", limit=100_000))
    halted = sum("limits." in cloud.get(f"/api/releases/{release}")["cause"] for release in shadows)
    beside = f"{len(shadows)} misbehaving shadows, {halted} halted by their quota"
    report("entries set aside from service", str(lost), beside, "0", not lost)


def _rows(cloud, sql):
    with contextlib.closing(sqlite3.connect(cloud.state_dir / "supervisor.db")) as db:
        return db.execute(sql).fetchall()


def prove(influxdb, committed, dropped):
    kinds = {*_EVERY, "judged", "gap", *(kind for kind, _ in committed)}
    stored = {kind: influxdb.query(f"SELECT * FROM \"{kind}\" WHERE shadow = ''") for kind in kinds}
    lost = committed - {(kind, row["time"]) for kind, rows in stored.items() for row in rows}
    report("records that were in the outbox at a kill", f"{len(lost)} lost", f"{len(committed)} there", "0", not lost)

    stored = {kind: [row for row in rows if not row.get("in_shadow")] for kind, rows in stored.items()}
    runs = _runs(stored)
    ended = [row for row in stored["gap"] if row.get("duration_s") is not None]
    downtimes = sorted((row["time"] - row["duration_s"] * 1e9, row["time"]) for row in ended)
    missing = twice = holes = overlaps = judged = skipped = 0
    for run in runs:
        spans = [(int(row["first_sample"]), int(row["end_sample"])) for row in run["judged"]]
        gaps = [
            (int(row["first_sample"]), int(row["end_sample"]))
            for row in run["gap"]
            if row.get("end_sample") is not None
        ]
        end = max((last for _, last in spans), default=0)
        tiles = sorted([(0, 0), *spans, *(gap for gap in gaps if gap[0] < end)])
        # What a killed run could neither save nor send is in the next run's gap, which has times and no samples.
        for (_, last), (first, _) in pairwise(tiles):
            if first > last and _is_covered(_time_ns(run, last), _time_ns(run, first), downtimes, _JITTER_NS):
                skipped += first - last
            else:
                holes += max(0, first - last)
        for before, after in pairwise(tiles):
            if after[0] < before[1]:
                overlaps += before[1] - after[0]
                named = [
                    row for row in (*run["judged"], *run["gap"]) if row.get("first_sample") in (before[0], after[0])
                ]
                print(f"samples {before} and {after} overlap: {named}")
        judged, skipped = judged + sum(b - a for a, b in spans), skipped + sum(b - a for a, b in gaps)
        for kind, every in _EVERY.items():
            seen = Counter(row["index"] for row in run[kind])
            missing += sum(not seen[n] for first, last in spans for n in range(first + -first % every, last, every))
            twice += sum(times > 1 for times in seen.values())
    total = sum(len(stored[kind]) for kind in _EVERY)
    measured = f"{missing} missing, {twice} stored twice, {dropped:.0f} dropped for want of room"
    report("results of judged samples", measured, f"{total} stored", "0", total > 0 and missing == twice == 0)
    measured = f"{holes} neither judged nor in a gap, {overlaps} counted twice"
    report("samples", measured, f"{judged} judged, {skipped} in gaps", "0", judged > 0 and holes == overlaps == 0)

    judging = [run for run in runs if run["judged"] and run["tick"]]
    uncovered = sum(
        not _is_covered(_judged_until_ns(run), following["start_ns"], downtimes) for run, following in pairwise(judging)
    )
    report(
        "restarts", f"{uncovered} with time outside a recorded gap", f"{len(judging) - 1} in all", "0", not uncovered
    )


def _runs(stored):
    """Each run of the agent, with its records. Ticks and bells name no run, so they are placed by their time."""
    runs = defaultdict(lambda: defaultdict(list))
    for kind in ("judged", "gap"):
        for row in stored[kind]:
            runs[row["boot"]][kind].append(row)
    for run in runs.values():
        run["end_ns"] = max(row["time"] for row in (*run["judged"], *run["gap"]))
    ordered = sorted(runs.values(), key=lambda run: run["end_ns"])
    for kind in _EVERY:
        for row in stored[kind]:
            # What comes after a run's last account of itself belongs to the next run, or to an unaccounted tail.
            index = bisect_right(ordered, row["time"], key=lambda run: run["end_ns"])
            if index < len(ordered):
                ordered[index][kind].append(row)
    for run in ordered:
        for kind in _EVERY:
            run[kind] = _since_the_count_began(run[kind])
        run["start_ns"] = run["tick"][0]["time"] if run["tick"] else run["end_ns"]
    return ordered


def _since_the_count_began(rows):
    """Without the tail of the run before, which shows as the index falling back."""
    falls = [place + 1 for place, (a, b) in enumerate(pairwise(rows)) if b["index"] < a["index"] or _restarts(a, b)]
    return rows[falls[-1] :] if falls else rows


def _restarts(earlier, later):
    return earlier["index"] == later["index"] == 0 and later["time"] - earlier["time"] > 10**9


def _judged_until_ns(run):
    end = max(row["end_sample"] for row in (*run["judged"], *run["gap"]) if row.get("end_sample") is not None)
    last = max((tick for tick in run["tick"] if tick["index"] < end), key=lambda tick: tick["index"])
    return last["time"] + (end - last["index"]) * 1e6


def _time_ns(run, sample):
    tick = min(run["tick"], key=lambda tick: abs(tick["index"] - sample))
    return tick["time"] + (sample - tick["index"]) * 1e6


def _is_covered(from_ns, to_ns, gaps, slack_ns=_SLACK_NS):
    for start_ns, end_ns in gaps:
        if start_ns <= from_ns + slack_ns:
            from_ns = max(from_ns, end_ns)
    return from_ns >= to_ns - slack_ns

"""The trial's tables. They do not expire, and they outlast the events from which they are made."""

from wayside_supervisor.storage.db import Database

PIECE_S = 3600
"""The backlog has at most one row for each circuit and this much time."""
HOURS = [f"h{hour}" for hour in range(24)]

_SCHEMA = f"""
CREATE TABLE trial_cursor (event INTEGER NOT NULL);
INSERT INTO trial_cursor VALUES (0);
CREATE TABLE circuits (
    id INTEGER PRIMARY KEY, box TEXT NOT NULL, source TEXT NOT NULL, channel INTEGER NOT NULL, name TEXT NOT NULL,
    line TEXT NOT NULL, UNIQUE (box, source, channel)
);
CREATE INDEX circuits_by_name ON circuits (name);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, box TEXT NOT NULL, source TEXT NOT NULL, boot TEXT NOT NULL, criterion TEXT NOT NULL,
    version TEXT NOT NULL, shadow INTEGER NOT NULL, first_s REAL NOT NULL, last_s REAL NOT NULL, reported_s REAL,
    release TEXT NOT NULL DEFAULT '', settings TEXT, compare_with TEXT,
    UNIQUE (box, source, boot, criterion, version, shadow)
);
CREATE TABLE run_changes (
    run INTEGER NOT NULL, channel INTEGER NOT NULL, what TEXT NOT NULL, time_ns INTEGER NOT NULL,
    holds INTEGER NOT NULL, fields TEXT NOT NULL, PRIMARY KEY (run, channel, what, time_ns)
) WITHOUT ROWID;
CREATE TABLE criterion_roles (criterion TEXT NOT NULL, role TEXT NOT NULL, PRIMARY KEY (criterion, role));
INSERT INTO criterion_roles VALUES ('track-circuit', 'receiver');
CREATE TABLE source_gaps (
    box TEXT NOT NULL, source TEXT NOT NULL, boot TEXT NOT NULL, sample INTEGER NOT NULL, start_s REAL NOT NULL,
    end_s REAL, cause TEXT NOT NULL, PRIMARY KEY (box, source, boot, sample)
) WITHOUT ROWID;
CREATE TABLE passage_backlog (
    piece INTEGER NOT NULL, circuit INTEGER NOT NULL, from_s REAL NOT NULL, to_s REAL NOT NULL,
    PRIMARY KEY (piece, circuit)
) WITHOUT ROWID;

CREATE TABLE passage_patterns (id INTEGER PRIMARY KEY, content TEXT NOT NULL UNIQUE);
CREATE TABLE passages (
    id INTEGER PRIMARY KEY AUTOINCREMENT, circuit INTEGER NOT NULL, start_ms INTEGER NOT NULL,
    duration_s REAL NOT NULL, max_mv REAL, lost_s REAL NOT NULL, speed_kmh REAL, length_m REAL,
    pattern INTEGER NOT NULL, verdict TEXT NOT NULL, train INTEGER NOT NULL, lost INTEGER NOT NULL,
    worth INTEGER NOT NULL, detail TEXT, point_ms INTEGER
);
CREATE INDEX passages_by_time ON passages (start_ms, circuit);
CREATE INDEX passages_of_circuit ON passages (circuit, start_ms, train);
CREATE INDEX passages_of_note ON passages (start_ms, circuit, pattern, verdict, train, lost, worth) WHERE worth > 0;
CREATE INDEX passages_to_review ON passages (worth, start_ms, circuit) WHERE worth > 0 AND verdict = '';
CREATE TABLE passage_counts (
    days INTEGER NOT NULL, start_ms INTEGER NOT NULL, circuit INTEGER NOT NULL, pattern INTEGER NOT NULL,
    verdict TEXT NOT NULL, train INTEGER NOT NULL, lost INTEGER NOT NULL, n INTEGER NOT NULL, lost_s REAL NOT NULL,
    measured INTEGER NOT NULL, sum_mv REAL NOT NULL, {", ".join(f"{h} INTEGER NOT NULL DEFAULT 0" for h in HOURS)},
    PRIMARY KEY (days, start_ms, circuit, pattern, verdict)
) WITHOUT ROWID;
CREATE TABLE passages_unsent (
    id INTEGER PRIMARY KEY AUTOINCREMENT, passage INTEGER NOT NULL UNIQUE, circuit INTEGER NOT NULL,
    point_ms INTEGER NOT NULL, patterns TEXT NOT NULL
);

CREATE TABLE verdicts (
    id INTEGER PRIMARY KEY, passage INTEGER UNIQUE, alarm INTEGER, evidence INTEGER, box TEXT NOT NULL,
    source TEXT NOT NULL, channel INTEGER, condition TEXT NOT NULL, start_s REAL NOT NULL, end_s REAL NOT NULL,
    verdict TEXT NOT NULL, note TEXT NOT NULL, who TEXT NOT NULL, time_s REAL NOT NULL
);
CREATE INDEX verdicts_of_alarm ON verdicts (alarm) WHERE alarm IS NOT NULL;
CREATE INDEX verdicts_of_box ON verdicts (box, start_s);
CREATE TABLE verdict_labels (
    verdict INTEGER NOT NULL, label INTEGER NOT NULL, capture TEXT NOT NULL, PRIMARY KEY (verdict, label)
);

CREATE TABLE joined_tables (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, columns TEXT NOT NULL, within_s REAL NOT NULL,
    longest_s REAL NOT NULL, sensor TEXT
);
CREATE TABLE joined_rows (
    joined INTEGER NOT NULL REFERENCES joined_tables ON DELETE CASCADE, place TEXT NOT NULL, time_s REAL NOT NULL,
    end_s REAL, cells TEXT NOT NULL, PRIMARY KEY (joined, place, time_s)
) WITHOUT ROWID;
"""

WITNESSES = "condition = 'loss_of_shunt' AND witness IN ('fibre', 'order')"
"""The alarms' evidence that comes from combining sensors, and so is in no event."""
MARK = "ON CONFLICT DO UPDATE SET from_s = min(from_s, excluded.from_s), to_s = max(to_s, excluded.to_s)"
_MARK_EVIDENCE = f"""
INSERT INTO passage_backlog SELECT CAST(e.start_s / {PIECE_S} AS INTEGER), circuits.id, e.start_s,
min(e.end_s, e.start_s + 300) FROM {{evidence}} e JOIN circuits ON circuits.name = e.place WHERE {WITNESSES} {MARK}
"""


def migrate(db: Database) -> None:
    db.migrate("trial", [_SCHEMA])
    # These hang on the alarms' table, so they are made again if a migration of that table has dropped them.
    db.execute(f"CREATE INDEX IF NOT EXISTS evidence_of_circuit ON alarm_evidence (place, start_s) WHERE {WITNESSES}")
    for name, change, row in (("new", "INSERT", "new"), ("revised", "UPDATE", "new"), ("moved", "UPDATE", "old")):
        columns = ", ".join(f"{row}.{one} AS {one}" for one in ("start_s", "end_s", "place", "condition", "witness"))
        mark = _MARK_EVIDENCE.format(evidence=f"(SELECT {columns})")
        db.execute(f"CREATE TRIGGER IF NOT EXISTS passage_of_{name} AFTER {change} ON alarm_evidence BEGIN {mark}; END")


def mark_all_evidence(db: Database) -> None:
    db.execute(_MARK_EVIDENCE.format(evidence="alarm_evidence"))

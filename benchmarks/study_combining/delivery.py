"""The records' way to the real alarm service. The link is a model: delays, clock errors, batches and outages."""

import math
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.study_combining.day import Day, layout
from benchmarks.study_combining.sensing import Record
from tests.supervisor.alarms.desk import Desk

BOXES = ("west", "east", "das", "gate")
OUTAGES_A_DAY = 4
"""For each box, of 1 to 45 minutes. What it recorded meanwhile arrives afterwards."""
CLOCK_ERROR_S = 0.1
BATCH_S = 20.0
IN_SHADOW = "third-harmonic"
"""It mistakes traction current for a train, so an electrified line would not let it raise alarms."""


def evidence(day: Day, records: list[Record], **fibre_settings: float) -> list[sqlite3.Row]:
    """All the evidence that the supervisor holds in the end, withdrawn or not."""
    random = np.random.default_rng([day.seed, 1])
    end_s = max(record.time_s for record in records)
    errors_s = {box: random.uniform(-CLOCK_ERROR_S, CLOCK_ERROR_S) for box in BOXES}
    count = math.ceil(OUTAGES_A_DAY * end_s / 86400)
    outages = {
        box: list(zip(random.uniform(0, end_s, count), random.uniform(60, 2700, count), strict=True)) for box in BOXES
    }

    def arrival_s(record: Record) -> float:
        sent_s = math.ceil(record.time_s / BATCH_S) * BATCH_S if record.routine else record.time_s
        for start_s, length_s in sorted(outages[record.box]):
            if start_s <= sent_s < start_s + length_s:
                sent_s = start_s + length_s
        return sent_s + (1.5 if record.box == "das" else 0.3) + 2 * record.routine

    # Only the newest routine record of a batch matters: it says how far the sensor has been heard.
    newest = {(each.box, each.channel, math.ceil(each.time_s / BATCH_S)): each for each in records if each.routine}
    sent = [*(each for each in records if not each.routine), *newest.values()]
    arrivals = sorted(((arrival_s(each), each) for each in sent), key=lambda pair: (pair[0], pair[1].time_s))
    with tempfile.TemporaryDirectory() as folder, closing(Desk(Path(folder), layout(**fibre_settings))) as desk:
        for arrives_s, record in arrivals:
            while desk.now_s + 1 < arrives_s:
                desk.wait(1 if arrives_s - desk.now_s < 30 else 5, step_s=5)
            deliver = desk.routine if record.routine else desk.say
            at_s = record.time_s + errors_s[record.box]
            tags = {"channel": record.channel, "criterion": record.criterion, "shadow": record.criterion == IN_SHADOW}
            deliver(record.box, record.kind, at_s, **tags, **record.fields)
        desk.wait(180)
        rows: list[sqlite3.Row] = desk.supervisor.db.rows("SELECT * FROM alarm_evidence")
        return rows

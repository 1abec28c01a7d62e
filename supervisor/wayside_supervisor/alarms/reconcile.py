"""Bringing stored evidence into line with a fresh look at the same stretch of time."""

import sqlite3
from collections.abc import Iterable
from dataclasses import replace

from wayside_supervisor.alarms.annunciator import Annunciator
from wayside_supervisor.alarms.finding import Finding

_SLACK_S = 1.0


def reconcile(annunciator: Annunciator, scope: str, findings: Iterable[Finding], from_s: float, to_s: float) -> None:
    """`findings` is all that `scope` now believes of that time. Doing this twice changes nothing.

    What is new is added, and what is no longer believed is withdrawn. Evidence that began before `from_s` was judged
    on data that this look did not have, so it keeps its start and is never withdrawn.
    """
    stored: dict[tuple[str, ...], list[sqlite3.Row]] = {}
    for each in annunciator.store.evidence(scope, from_s - _SLACK_S, to_s + _SLACK_S):
        stored.setdefault((each["condition"], each["place"], each["witness"], each["key"]), []).append(each)
    for finding in sorted(findings, key=lambda finding: (not finding.certain, finding.start_s)):
        if finding.end_s < from_s or finding.start_s > to_s:
            continue
        rows = stored.get((finding.condition, finding.place.name, finding.witness, finding.key), [])
        row = next((row for row in rows if _overlap(row, finding)), None)
        if row is None:
            if finding.certain:
                annunciator.add(scope, finding)
            continue
        rows.remove(row)
        if not finding.certain:
            annunciator.end(row, min(finding.end_s, row["end_s"]))
        elif row["start_s"] < from_s:
            annunciator.revise(row, replace(finding, start_s=row["start_s"]))
        else:
            annunciator.revise(row, finding)
    for row in (row for rows in stored.values() for row in rows):
        if from_s <= row["start_s"] <= to_s:
            annunciator.withdraw(row)
        elif row["start_s"] < from_s < row["end_s"]:
            annunciator.end(row, from_s)


def _overlap(row: sqlite3.Row, finding: Finding) -> bool:
    return bool(row["start_s"] <= finding.end_s + _SLACK_S and finding.start_s <= row["end_s"] + _SLACK_S)

"""The truth, and who found it."""

import sqlite3
from dataclasses import dataclass

import numpy as np

from benchmarks.study_combining.day import JOINTS_M, Day, Slot, address
from benchmarks.study_combining.sensing import Record
from tests.supervisor.alarms.desk import EPOCH_S
from wayside_drivers.track_circuit._solved_line import line_of
from wayside_drivers.track_circuit.relay import reads_clear
from wayside_drivers.traffic import Timetable

STEP_S = 0.02
NEAR_S = 2.0

Claim = tuple[int, float, float]
"""A circuit, and the times between which it is said to have lost a train."""


@dataclass(eq=False)
class Loss:
    """One train in one circuit, for which a perfect receiver reads clear at some time."""

    slot: Slot
    circuit: int
    from_s: float
    to_s: float
    """The first and the last moment of it, by the time of day."""
    lasted_s: float
    vanished: bool
    """At some moment of it, no circuit showed the train."""


def true_losses(day: Day) -> list[Loss]:
    losses = []
    for slot in day.slots:
        site = day.sites[slot.spell]
        spell_s = min(each.from_s for each in day.slots if each.spell == slot.spell)
        run = slot.run.model_copy(update={"at_s": slot.run.at_s - spell_s})
        enters_s, leaves_s = run.occupies(JOINTS_M[0], JOINTS_M[-1])
        times_s = np.arange(enters_s - 1, leaves_s + 1, STEP_S)
        alone = site.model_copy(update={"timetable": Timetable(runs=[run])})
        states = [line_of(alone, channel, site.random(channel)).at(times_s) for channel in range(len(site.circuits))]
        clear = [reads_clear(state.level_v) for state in states]
        nowhere = np.all(clear, axis=0)
        for index, state in enumerate(states):
            if (lost := state.train & clear[index]).any():
                from_s, to_s = times_s[lost][[0, -1]] + spell_s - slot.from_s + slot.day_s
                losses.append(Loss(slot, index, from_s, to_s, lost.sum() * STEP_S, bool((lost & nowhere).any())))
    return losses


def incidents(losses: list[Loss]) -> list[list[Loss]]:
    """One train's losses that run into each other, as on one film that lies across a joint."""
    groups: list[list[Loss]] = []
    for loss in sorted(losses, key=lambda loss: loss.from_s):
        if groups and loss.from_s <= max(each.to_s for each in groups[-1]) + STEP_S:
            groups[-1].append(loss)
        else:
            groups.append([loss])
    return groups


def claims_of_criterion(records: list[Record], criterion: str) -> list[Claim]:
    """`track-circuit` raises no such alarm: its claim is a `passage` with time lost."""
    circuits = {address(index): index for index in range(len(JOINTS_M) - 1)}
    return [
        (circuits[each.box, each.channel or 0], each.time_s - each.fields.get("duration_s", 0), each.time_s)
        for each in records
        if each.criterion == criterion
        and ((each.kind == "loss_of_shunt" and each.fields["active"]) or each.fields.get("lost_s", 0) > 0)
    ]


def claims_of_alarms(evidence: list[sqlite3.Row], witness: str | None = None) -> list[Claim]:
    return [
        (int(row["place"].removeprefix("T")), row["start_s"] - EPOCH_S, row["start_s"] - EPOCH_S)
        for row in evidence
        if (row["condition"], row["standing"]) == ("loss_of_shunt", "valid") and witness in (None, row["witness"])
    ]


def judge(losses: list[Loss], claims: list[Claim]) -> tuple[set[Loss], int]:
    """The losses that were found, on the right circuit and at the right time, and the number of false claims."""
    matches = [
        {
            loss
            for loss in losses
            if loss.circuit == circuit and loss.from_s - NEAR_S <= to_s and from_s <= loss.to_s + NEAR_S
        }
        for circuit, from_s, to_s in claims
    ]
    return set().union(*matches), sum(not match for match in matches)


def slot_at(day: Day, day_s: float) -> Slot:
    return next((slot for slot in reversed(day.slots) if slot.day_s <= day_s), day.slots[0])

"""For each diagnosis: its likely cause, what to check, and what it takes from the health score."""

from typing import NamedTuple

from wayside.families.track_circuit.systems import FaultName


class Advice(NamedTuple):
    cause: str
    check: str
    penalty: int


ADVICE: dict[FaultName, Advice] = {
    "flicker": Advice(
        "the level dropped for too short a time to be a train: a loose connection, or a passing short circuit",
        "track leads, bonds and terminals, and metal lying between the rails",
        30,
    ),
    "endless_occupation": Advice(
        "the circuit has been occupied for longer than a train would stay: a broken rail, a cut lead or a dead emitter",
        "whether a train is standing there; then the emitter's output, the leads and the rails",
        70,
    ),
    "neighbour_leak": Advice(
        "another section's carrier is leaking in: a failing joint or tuning unit",
        "the tuning unit or insulated joint at the receiver's end",
        25,
    ),
    "wet_ballast": Advice(
        "the clear level has fallen gradually: wet or fouled ballast, which should recover as it dries",
        "drainage and ballast, and whether the level returns in dry weather",
        10,
    ),
    "level_step": Advice(
        "the clear level changed in one step: a failed capacitor or bond, or a new adjustment",
        "compensation capacitors, bonds and recent work; after an adjustment, change the `commissioned` setting",
        25,
    ),
    "failed_capacitor": Advice(
        "the clear level changed in one step, and so did its phase or its ripple under trains: a failed capacitor",
        "the tuning units, and the compensation capacitors with their leads",
        25,
    ),
    "emitter_drift": Advice(
        "the carrier's frequency has moved, or its best level changes day after day: an ageing emitter",
        "the emitter's frequency, output and power supply",
        25,
    ),
    "slow_relay": Advice(
        "the relay takes longer than it used to: a worn or sticking armature, or a weak supply",
        "the relay's timing and its coil voltage",
        30,
    ),
    "stuck_relay": Advice(
        "the relay does not follow the level: welded contacts, a jammed armature, or a fault in the wire that reads it",
        "the relay at once, under the railway's own rules, and this input's wiring",
        80,
    ),
    "traction_interference": Advice(
        "harmonics of the traction current have risen: an unbalanced return path",
        "impedance bonds, return conductors and cross-bonds",
        20,
    ),
}

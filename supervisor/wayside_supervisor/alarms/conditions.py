"""What each condition is called, how urgent it is, and what to do about it."""

from dataclasses import dataclass

from wayside_supervisor.alarms.finding import Priority
from wayside_supervisor.alarms.wording import words


@dataclass(frozen=True)
class Condition:
    title: str
    priority: Priority = Priority.MEDIUM
    advice: str = ""
    """Shown when the criterion gives no `check` of its own."""
    latches: bool = False
    incident: str = ""
    """Conditions that name the same incident share one alarm at one place. Any other gets an alarm for each `id`."""
    informs: bool = False
    """It asks for no action, so it needs no acknowledgement."""


_CONDITIONS = {
    "loss_of_shunt": Condition(
        "Loss of shunt",
        Priority.HIGH,
        "The circuit can show clear with a train in it. Report it under your wrong-side failure procedure. "
        "Look for leaf film, rust or sand on the rail head, and do a drop-shunt test.",
        latches=True,
        incident="shunt",
    ),
    "poor_shunt": Condition("Poor shunt", Priority.LOW, "Plan to clean the rail head.", incident="shunt"),
    "broken_rail": Condition(
        "Possible broken rail",
        Priority.HIGH,
        "Have the rails inspected. If they are whole, check the bonds, the tail cables and the emitter.",
        latches=True,
        incident="occupation",
    ),
    "obstacle": Condition(
        "Obstacle",
        Priority.HIGH,
        "Tell the signaller under your own procedure. Wayside stops no train.",
        incident="obstacle",
    ),
    "relay_mismatch": Condition(
        "Relay disagrees with the receiver", Priority.HIGH, "Check the relay and its wiring.", incident="relay"
    ),
    "bad_modulation": Condition("Invalid modulation"),
    "diagnosis/endless_occupation": Condition("Occupation does not end", Priority.HIGH, incident="occupation"),
    "diagnosis/stuck_relay": Condition("Stuck relay", Priority.HIGH, latches=True, incident="relay"),
    "diagnosis/neighbour_leak": Condition("Neighbour's carrier leaks in", Priority.HIGH),
    "diagnosis/wet_ballast": Condition("Wet ballast", Priority.LOW),
    "gap": Condition(
        "Sensor gives no samples",
        incident="gap",
        advice="Check the sensor and its cable, and run 'wayside doctor' on the box.",
    ),
    "train_parted": Condition("Train parted", Priority.CRITICAL, latches=True),
    "impact": Condition("Impact with no train", Priority.HIGH, latches=True),
    "fibre_cut": Condition("Fibre cut", Priority.HIGH),
    "activity": Condition("Activity beside the line"),
    "degraded": Condition("Barrier degraded"),
    "degraded/bird": Condition("Bird in the beams", Priority.LOW, informs=True),
    "degraded/dirty_lens": Condition("Dirty lens", Priority.LOW),
    "silent_box": Condition(
        "Box is silent",
        advice="Its sensors are not being watched. Check its power and its link.",
        incident="silence",
    ),
    "flood": Condition(
        "Alarm flood",
        Priority.HIGH,
        "Look for one cause behind many alarms, such as the broker, the weather or a release.",
    ),
}


def condition_of(name: str, identity: str = "") -> Condition:
    """Any name will do: a criterion that nobody here has heard of raises an alarm of medium priority."""
    known = _CONDITIONS.get(f"{name}/{identity}") or _CONDITIONS.get(name)
    return known or Condition(words(identity[:80] if name == "diagnosis" and identity else name))

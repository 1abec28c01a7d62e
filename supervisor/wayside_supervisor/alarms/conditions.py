"""What each condition is called, how urgent it is, and what to do about it."""

from functools import lru_cache

from wayside.family import Condition as Condition
from wayside.family import Priority, families, family_of
from wayside_supervisor.alarms.wording import words

_OF_ANY_SENSOR = {
    "gap": Condition(
        "Sensor gives no samples",
        incident="gap",
        advice="Check the sensor and its cable, and run 'wayside doctor' on the box.",
    ),
    "silent_box": Condition(
        "Box is silent",
        advice="Its sensors are not being watched. Check its power and its link.",
        incident="silence",
    ),
    "storage_fault": Condition(
        "Storage fault",
        Priority.HIGH,
        "Mend the cause on the supervisor's machine. Boxes keep what it has not acknowledged.",
    ),
    "set_aside": Condition(
        "Events set aside",
        Priority.HIGH,
        "List them with 'wayside set-aside list'. Mend the cause and replay them, or discard them.",
    ),
    "flood": Condition(
        "Alarm flood",
        Priority.HIGH,
        "Look for one cause behind many alarms, such as the broker, the weather or a release.",
    ),
}


@lru_cache(maxsize=4096)
def condition_of(name: str, identity: str = "", signal: str = "") -> Condition:
    """Any name will do: one that the signal's family does not know gives a plain title and medium priority.

    Where the signal is not known, every family is asked, so that a grave alarm is not taken for a minor one.
    """
    asked = [family_of(signal)] if signal else families()
    for table in (*(family.alarms for family in asked if family), _OF_ANY_SENSOR):
        if known := table.get(f"{name}/{identity}") or table.get(name):
            return known
    return Condition(words(identity[:80] if name == "diagnosis" and identity else name))

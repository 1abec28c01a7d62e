"""The `degraded` alarms."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from wayside_criteria.barrier.diagnosis import Parts

CHECKS = {
    "fog": "All beams are dim. If the air is clear, clean every lens.",
    "sun": "Sunlight is saturating these receivers. If it happens daily, fit hoods or filters.",
    "weak_signal": "These receivers have too little signal for their noise. Check their lenses, cables and screening.",
    "dirty_lens": "Clean these lenses, and check their alignment.",
    "dead_emitter": "No receiver sees these emitters. Check their supply, and look for something on the lens.",
    "dead_receiver": "These receivers see no emitter. Check their cables, and look for something on the lens.",
    "small_object": "Something too small to be an obstacle is in the beams of these receivers. Look for weeds.",
    "bird": "Something passed too quickly to be an obstacle. Nothing to do.",
    "no_signal": "No code is received. Check the emitters' supply, the sampling rate and the code length.",
}
_BIRD_LINGERS_S = 5.0
_RELEASE_S = 0.2


@dataclass
class _Fault:
    parts: Parts
    since_s: float
    changed_s: float
    seen_s: float
    told: Parts | None = None


class Faults:
    """Raises a cause once it has lasted, and ends it once it has stayed away."""

    def __init__(self, hold_s: float) -> None:
        self._hold_s = hold_s
        self._faults: dict[str, _Fault] = {}

    @property
    def open(self) -> set[str]:
        return {cause for cause, fault in self._faults.items() if fault.told is not None}

    def unsettled(self, time_s: float) -> bool:
        """Whether a cause was coming or going at the look at `time_s`."""
        return any(
            fault.told is None or fault.seen_s < time_s for cause, fault in self._faults.items() if cause != "bird"
        )

    def update(self, causes: dict[str, Parts], time_s: float) -> Iterator[dict[str, Any]]:
        """The fields of each `degraded` record."""
        for cause, parts in causes.items():
            fault = self._faults.setdefault(cause, _Fault(parts, time_s, time_s, time_s))
            if parts != fault.parts:
                fault.parts, fault.changed_s = parts, time_s
            fault.seen_s = time_s
            if fault.told is None:
                # What moves from beam to beam is no fault of any one of them.
                since_s = fault.since_s if cause in ("sun", "weak_signal") else fault.changed_s
                ready = cause == "bird" or time_s - since_s >= self._hold_s
            else:
                ready = parts != fault.told and time_s - fault.changed_s >= 1.0
            if ready:
                fault.told = parts
                yield _fields(cause, parts, True)
        for cause, fault in list(self._faults.items()):
            release_s = (
                _BIRD_LINGERS_S if cause == "bird" else max(_RELEASE_S, min(60.0, (time_s - fault.since_s) / 10))
            )
            if cause not in causes and (fault.told is None or time_s - fault.seen_s > release_s):
                del self._faults[cause]
                if fault.told is not None:
                    yield _fields(cause, fault.told, False)

    def save(self) -> dict[str, Parts]:
        return {cause: fault.told for cause, fault in self._faults.items() if fault.told is not None}

    def recall(self, saved: dict[str, Parts], time_s: float) -> None:
        for cause, (emitters, receivers) in saved.items():
            self._faults[cause] = _Fault((emitters, receivers), time_s, time_s, time_s, (emitters, receivers))


def _fields(cause: str, parts: Parts, active: bool) -> dict[str, Any]:
    emitters, receivers = parts
    return {
        "active": active,
        "id": cause,
        "cause": cause,
        "emitters": emitters,
        "receivers": receivers,
        "check": CHECKS[cause],
    }

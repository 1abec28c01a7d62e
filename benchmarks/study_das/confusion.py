"""What each simulated vehicle was called."""

from collections import Counter, defaultdict

import numpy as np

from wayside import Result
from wayside_drivers.das.scene import Vehicle
from wayside_drivers.das.simulator import DasSimulator

TRAIN, RAILCAR, CAR, HEAVY = CLASSES = ("train of 45 m or more", "railcar of 20 to 45 m", "car", "bus or lorry")
CALLS = ("train", "sighting", "neither")
_SAME_M = {"position": 150, "sighting": 40}

Confusion = Counter[tuple[str, str]]


def _class_of(vehicle: Vehicle) -> str:
    if vehicle.kind == "train":
        return TRAIN if vehicle.length_m >= 45 else RAILCAR
    return CAR if vehicle.length_m < 8 else HEAVY


def confusion(settings: DasSimulator.Settings, results: list[Result]) -> Confusion:
    """A track belongs to the vehicle whose head it is usually nearest. A train that follows none counts as a car."""
    tracks, calls, counts = defaultdict(list), {}, Confusion()
    for result in (one for one in results if one.kind in _SAME_M):
        row = result.sample / settings.rate_hz, result.fields["head_m"], result.fields["speed_kmh"]
        tracks[result.kind, result.fields["train"] or result.fields["sighting"]].append(row)
    for (kind, _), rows in tracks.items():
        times_s, heads_m, speeds_kmh = np.transpose(rows)
        apart_m, index = min(
            (np.median(np.abs(vehicle.head_m(times_s) - heads_m)), index)
            for index, vehicle in enumerate(settings.vehicles)
            if vehicle.direction * np.median(speeds_kmh) >= 0 or len({one.direction for one in settings.vehicles}) == 1
        )
        if apart_m > _SAME_M[kind]:
            counts[CAR, "train"] += kind == "position"
        elif kind == "position" or index not in calls:
            calls[index] = "train" if kind == "position" else "sighting"
    counts.update((_class_of(vehicle), calls.get(index, "neither")) for index, vehicle in enumerate(settings.vehicles))
    return counts


def table(counts: Confusion) -> str:
    rows = [f"| {name} | {' | '.join(str(counts[name, call]) for call in CALLS)} |" for name in CLASSES]
    return "\n".join([f"| truth \\ called | {' | '.join(CALLS)} |", "|---" * 4 + "|", *rows])

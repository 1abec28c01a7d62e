"""The simulated site: 1.1 km of line with four track circuits, a fibre and a barrier, and a measuring vehicle."""

from typing import Any

Config = dict[str, Any]

CIRCUIT_BOX, LINESIDE_BOX, VEHICLE_BOX = "cabinet-1", "cabinet-2", "vehicle-1"
CANARY_GROUP = "trial"
CIRCUITS = {"T1": (0, 200), "T2": (200, 500), "T3": (500, 800), "T4": (800, 1100)}

_TIMETABLE = {"runs": [{"at_s": 6, "at_m": 0, "speed_kmh": 90, "length_m": 60}], "period_s": 60}
_RUST = {"T2": [{"from_m": 220, "to_m": 480}]}
_CARRIERS_HZ = (2600, 2000)
"""The rusty circuit has the lower carrier, whose harmonic reaches the receiver."""
_FIBRE_FROM_M, _FIBRE_CHANNELS, _FIBRE_SPACING_M = -50, 140, 10
_BARRIER_AT_M, _RECEIVERS, _PITCH_M = 900, 32, 0.25
_BOX_ON_THE_TRACK = {"at_s": 24, "until_s": 34, "along_m": 4.1, "across_m": 7.0}
_PERSON_CROSSING = {"at_s": 70, "until_s": 81, "along_m": 2.1, "across_m": 0.0, "across_mps": 1.3}


def sources() -> dict[str, list[Config]]:
    """Each box's sources, as in its config file."""
    circuits = [
        {"from_m": a, "to_m": b, "carrier_hz": _CARRIERS_HZ[index % 2], "network": {}, "films": _RUST.get(name, [])}
        for index, (name, (a, b)) in enumerate(CIRCUITS.items())
    ]
    fibre = {"channels": _FIBRE_CHANNELS, "spacing_m": _FIBRE_SPACING_M, "rate_hz": 1000, "from_m": _FIBRE_FROM_M}
    barrier = {
        "receivers": _RECEIVERS,
        "start_m": _BARRIER_AT_M,
        "repeat_s": 120,
        "objects": [_BOX_ON_THE_TRACK, _PERSON_CROSSING],
    }
    track_criteria: dict[str, Config] = {
        "track-circuit": {},
        "shunt-loss": {},
        "track-code": {},
        "track-diagnosis": {"learn_s": 30},
    }
    fibre_criteria: dict[str, Config] = {"das-trains": {"from_m": _FIBRE_FROM_M}, "das-flatness": {}}
    vehicle = {"rate_hz": 2000, "switches": {"W1": "left", "W3": "right"}}
    on_the_map: Config = {"map": "sample", "start": "west"}
    vehicle_criteria = {
        "eddy-speed": {},
        **dict.fromkeys(("gyro-turnout", "eddy-switch", "train-location"), on_the_map),
    }
    return {
        CIRCUIT_BOX: [_source("circuits", "track_circuit", "track-circuit", {"circuits": circuits}, track_criteria)],
        LINESIDE_BOX: [
            _source("fibre", "das", "das", fibre, fibre_criteria),
            _source("barrier", "barrier", "barrier", barrier, {"ir-barrier": {}}),
        ],
        VEHICLE_BOX: [_source("bogie", "eddy_current", "vehicle", vehicle, vehicle_criteria)],
    }


def layout() -> Config:
    circuits = [
        {"name": name, "box": CIRCUIT_BOX, "channel": channel, "from_m": from_m, "to_m": to_m}
        for channel, (name, (from_m, to_m)) in enumerate(CIRCUITS.items())
    ]
    fibre_to_m = _FIBRE_FROM_M + (_FIBRE_CHANNELS - 1) * _FIBRE_SPACING_M
    fibre = {"name": "Fibre", "box": LINESIDE_BOX, "from_m": _FIBRE_FROM_M, "to_m": fibre_to_m}
    barrier_to_m = _BARRIER_AT_M + (_RECEIVERS - 1) * _PITCH_M
    barrier = {"name": "Crossing", "box": LINESIDE_BOX, "from_m": _BARRIER_AT_M, "to_m": barrier_to_m}
    line = {"name": "Main", "circuit": circuits, "fibre": [fibre], "barrier": [barrier]}
    vehicle = {"name": "Measuring car", "box": VEHICLE_BOX, "map": "sample"}
    return {"name": "Simulated site", "line": [line], "vehicle": [vehicle]}


def _source(name: str, signal: str, simulator: str, settings: Config, criteria: dict[str, Config]) -> Config:
    return {
        "name": name,
        "driver": f"{simulator}-simulator",
        "signal": signal,
        "settings": {"seed": 1, **({} if simulator == "vehicle" else {"timetable": _TIMETABLE}), **settings},
        "criterion": [{"use": use, "settings": values} for use, values in criteria.items()],
    }

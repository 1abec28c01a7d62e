"""A phone's gyro in a Dutch train (github.com/Babur-Jihanshahi/MLQS_2025, `data/train`), with imaginary turnouts.

The ride has no map and no labels. It shows what real track and a real vehicle do to the noise and to false alarms.
"""

from pathlib import Path

import numpy as np

from benchmarks.measure import report
from wayside import Block, Stream
from wayside.block import Side
from wayside_agent.engine import Engine
from wayside_criteria.onboard.gyro_turnout import GyroTurnout
from wayside_criteria.onboard.train_location import TrainLocation

_RATE_HZ, _HANDLED_S = 100, 25
"""The phone was being put down at first."""
_EVERY_M = 200.0
_DESIGNS = ((265, 30), (190, 25), (500, 42), (1200, 65))
"""Radius and arc. The estimate of the noise was developed with the first."""


def load(folder: Path) -> tuple[Stream, Block]:
    gyro, place = (
        np.genfromtxt(folder / name, delimiter=",", skip_header=1) for name in ("Gyroscope.csv", "Location.csv")
    )
    place = place[place[:, 4] >= 0]
    time_s = np.arange(_HANDLED_S, gyro[-1, 0], 1 / _RATE_HZ)
    yaw_dps, speed_mps = (
        np.interp(time_s, gyro[:, 0], np.degrees(gyro[:, 3])),
        np.interp(time_s, place[:, 0], place[:, 4]),
    )
    block = Block(yaw_dps.astype(np.float32), _RATE_HZ, 0, {"speed_mps": speed_mps.astype(np.float32)})
    return Stream(_RATE_HZ, 1, "gyro", sides=(Side("speed_mps"),)), block


def decisions(
    stream: Stream, block: Block, radius_m: float, arc_m: float, first_m: float, **settings: str
) -> list[dict]:
    toes_m = np.arange(first_m, block.side["speed_mps"].sum() / _RATE_HZ - _EVERY_M, _EVERY_M)
    turnouts = [
        {"id": index, "at_m": at_m, "radius_m": radius_m, "arc_m": arc_m, "side": ("left", "right")[index % 2]}
        for index, at_m in enumerate(toes_m)
    ]
    results = Engine(GyroTurnout, {"turnouts": turnouts, **settings}, stream).run([block])
    return [dict(result.fields) for result in results if result.kind == "turnout"]


def run(folder: Path) -> None:
    stream, block = load(folder)
    for index, (radius_m, arc_m) in enumerate(_DESIGNS):
        found = decisions(stream, block, radius_m, arc_m, _EVERY_M + 50 * index)
        snr_db, expected_db, chance = (
            np.array([one[name] for one in found]) for name in ("snr_db", "expected_snr_db", "false_alarm_chance")
        )
        diverted = sum(one["diverted"] for one in found)
        report(
            f"{len(found)} imaginary turnouts of {radius_m} m radius (real gyro)",
            f"{diverted} diverted, where false_alarm_chance sums to {chance.sum():.2g}; "
            f"snr_db has a median of {np.median(snr_db):.1f} and is at most {snr_db.max():.1f}; "
            f"a diversion would give {np.median(expected_db):.1f}",
            "Gaussian noise alone gives a median of about 3.5 dB",
            "none diverted; under 5 dB",
            not diverted and np.median(snr_db) < 5,
        )
    straight = {"geographic": False, "tracks": [{"id": "line", "points": [[0, 0], [30_000, 0]]}]}
    results = Engine(TrainLocation, {"map": straight, "start": "line"}, stream).run([block])
    sure = [result.fields["confidence"] > 0.95 for result in results if result.kind == "location"]
    print(
        f"       on a map that is wrong, one straight line, train-location is sure for {np.mean(sure):.0%} of the ride"
    )

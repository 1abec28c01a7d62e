"""The fields of what `das-trains` reports."""

from typing import Any

from wayside_criteria.das.disturbances import Spot
from wayside_criteria.das.endings import Ending
from wayside_criteria.das.kalman import ACCELERATION, HEAD, LENGTH, SPEED, TAIL
from wayside_criteria.das.parting import Parting
from wayside_criteria.das.track import Track

Fields = dict[str, Any]

_EDGE_BIAS_M = 3.0
"""What the filter cannot average away: where the end axles are, and how the vibration spreads."""
_UNKNOWN_LENGTH_M = 300.0


def position(track: Track, ahead_s: float) -> Fields:
    """The train `ahead_s` after the middle of the last window."""
    speed_mps = max(0.0, track.speed_mps + track.motion.value(ACCELERATION) * ahead_s)
    length_m = max(1.0, track.head_m - track.tail_m - 2 * track.spread_m)
    head_m = track.head_m - track.spread_m + speed_mps * ahead_s
    unknown_m = 0.0 if track.whole else _UNKNOWN_LENGTH_M
    motion = "stopped" if track.standing else "tracked" if track.time_s - track.heard_s < 1 else "coasting"
    return {
        "train": track.train,
        "sighting": track.sighting,
        "head_m": round(track.direction * head_m, 1),
        "tail_m": round(track.direction * (head_m - length_m), 1),
        "speed_kmh": round(track.direction * speed_mps * 3.6, 2) + 0.0,
        "length_m": round(length_m, 1),
        "head_sigma_m": round(_widened(track.motion.sigma(HEAD), 0), 1),
        "tail_sigma_m": round(_widened(track.motion.sigma(TAIL), unknown_m), 1),
        "speed_sigma_kmh": round(track.motion.sigma(SPEED) * 3.6, 2),
        "length_sigma_m": round(_widened(track.motion.sigma(LENGTH), unknown_m + _EDGE_BIAS_M), 1),
        "whole": track.whole,
        "motion": motion,
    }


def _widened(sigma_m: float, more_m: float) -> float:
    return float((sigma_m**2 + (_EDGE_BIAS_M + more_m) ** 2) ** 0.5)


def passage(ending: Ending) -> Fields:
    track = ending.track
    return {
        "train": track.train,
        "speed_kmh": round(track.mean_speed_mps * 3.6, 2),
        "length_m": round(max(1.0, track.usual_length_m() - 2 * track.spread_m), 1),
        "whole": track.whole,
        "level_db": round(track.usual_level_db(), 1),
        "from_m": round(track.from_m, 1),
        "to_m": round(track.direction * track.heard_at_m, 1),
        "duration_s": round(track.heard_s - track.first_s, 1),
        "ended": ending.how,
    }


def parted(train: int, parting: Parting) -> Fields:
    rear = "its rear has gone silent" if parting.gap_m is None else f"its rear is {parting.gap_m:.0f} m behind"
    return {
        "id": f"train {train}",
        "train": train,
        "at_m": round(parting.at_m, 1),
        "gap_m": parting.gap_m and round(parting.gap_m, 1),
        "cause": f"train {train} has become shorter, and {rear}",
        "check": "Tell the signaller: vehicles may have been left on the line.",
    }


def disturbance(kind: str, spot: Spot) -> Fields:
    extent = spot.loudest
    cause, check = {
        "impact": ("a sudden short sound with no train near", "Look for a fallen rock or tree on the track."),
        "activity": ("lasting sound at one place with no train near", "Is work planned here? If not, send someone."),
    }[kind]
    return {
        "id": f"{extent.middle_m:.0f} m",
        "at_m": round(extent.middle_m, 1),
        "from_m": round(extent.low.at_m, 1),
        "to_m": round(extent.high.at_m, 1),
        "level_db": round(extent.level_db, 1),
        "cause": cause,
        "check": check,
    }


def cut(channel: int, at_m: float) -> Fields:
    return {
        "id": f"channel {channel}",
        "at_m": round(at_m, 1),
        "first_dead_channel": channel,
        "cause": f"every channel from {channel} to the far end changed at once",
        "check": "Look for damage to the cable or an open connector here. Nothing beyond it is heard.",
    }

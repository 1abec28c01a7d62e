"""Runs for the on-board criteria: from the vehicle simulator, and from plain formulas that share nothing with it."""

import numpy as np

from wayside import Block, Stream
from wayside.block import Side
from wayside_agent.engine import Engine
from wayside_agent.loading import load_criterion
from wayside_drivers.onboard.scenario import Scenario
from wayside_drivers.onboard.simulator import record

STRAIGHT = {"geographic": False, "tracks": [{"id": "line", "points": [[0, 0], [30_000, 0]]}]}


def records(name, stream, items, kind, **settings):
    """The fields of each result of that kind, with its time as `t`."""
    results = Engine(load_criterion(name), settings, stream).run([items] if isinstance(items, Block) else items)
    return [{"t": result.sample / stream.rate_hz, **result.fields} for result in results if result.kind == kind]


def drive(**scenario):
    return record(Scenario.model_validate(scenario))


def on_straight(speeds, **scenario):
    reach_m = max(100, speeds[-1][0] * max(abs(kmh) for _, kmh in speeds) / 3.6 + 10)
    start = {"track": "line", "offset_m": 15_000}
    return drive(map=STRAIGHT, start=start, speeds=speeds, length_m=reach_m, **scenario)


def motion(speeds, rate_hz):
    times_s, kmh = np.transpose(speeds)
    time_s = np.arange(round(times_s[-1] * rate_hz)) / rate_hz
    speed_mps = np.interp(time_s, times_s, kmh) / 3.6
    return np.cumsum(speed_mps) / rate_hz, speed_mps


def pulse_trains(speeds, rate_hz=8000, gap_m=0.3, spacing_m=0.6, width_m=0.04, noise=0.1, uneven=0.1, seed=0):
    """Two sensors that see a derivative of a Gaussian at each clamp."""
    generator = np.random.default_rng(seed)
    at_m, _ = motion(speeds, rate_hz)
    at_m = np.stack([at_m, at_m - gap_m], axis=1) - at_m.min() + 5
    clamps = int(at_m.max() / spacing_m) + 3
    places_m = spacing_m * (np.arange(clamps) + generator.normal(0, uneven / 8, clamps))
    heights = generator.normal(1, uneven, clamps)
    volts = np.zeros_like(at_m)
    for neighbour in (0, 1):
        clamp = (at_m / spacing_m).astype(int) + neighbour
        away = (at_m - places_m[clamp]) / width_m
        volts -= heights[clamp] * away * np.exp(-(away**2) / 2)
    volts += noise * np.sqrt(0.886 * width_m / spacing_m) * generator.standard_normal(volts.shape)
    return Stream(rate_hz, 2), Block(volts, rate_hz)


def gyro_run(speeds, curvature, bias_dps=0.0, scale=1.0, noise=0.04, bogie_m=10.0, rate_hz=100, seed=0):
    """`curvature(at_m)` is in 1/m, and positive to the left."""
    at_m, speed_mps = motion(speeds, rate_hz)
    under_body = np.mean([curvature(at_m - back_m) for back_m in np.linspace(0, bogie_m, 21)], axis=0)
    yaw_dps = scale * np.degrees(under_body) * speed_mps + bias_dps
    yaw_dps += np.random.default_rng(seed).normal(0, noise * np.sqrt(rate_hz / 2), len(at_m))
    stream = Stream(rate_hz, 1, "gyro", sides=(Side("speed_mps"),))
    return stream, Block(yaw_dps, rate_hz, 0, {"speed_mps": speed_mps.astype(np.float32)})


def siding(toe_m, radius_m=265.0, arc_m=30.0):
    """The curvature of two opposite arcs, the first to the left."""
    return lambda at_m: (np.abs(at_m - toe_m - arc_m) < arc_m) * np.sign(toe_m + arc_m - at_m) / radius_m

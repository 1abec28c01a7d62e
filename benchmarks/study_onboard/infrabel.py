"""The two real Infrabel runs as a gyro would have seen them. The logs hold positions only."""

from pathlib import Path

import numpy as np

from benchmarks.measure import report
from wayside import Block, Stream
from wayside.block import Side
from wayside.tables import Number, Time, read_table
from wayside.track_map import Network, load_map
from wayside_agent.engine import Engine
from wayside_criteria.onboard.gyro_turnout import GyroTurnout
from wayside_criteria.onboard.train_location import TrainLocation
from wayside_drivers.onboard.scenario import GyroModel
from wayside_drivers.onboard.sensors import GYRO_RATE_HZ, GyroErrors

NETWORK = "network_airport.geojson"
LOGS = {29304: "log_29304_L36-B_to_L36N-B.csv", 28876: "log_28876_L36-B.csv"}
CHANGES_TRACK_S = {29304: (242, 262), 28876: None}


def derive(log: Path, network: Network, seed: int, bias_dps: float = 0.0) -> tuple[Stream, Block, dict[str, float]]:
    """Yaw rate and speed from the steps between fixes, with the paper's gyro noise, and the first fix as `start`."""
    table = read_table(log, [Time("timestamp"), Number("latitude"), Number("longitude")])
    time_s = table.numbers["timestamp"] - table.numbers["timestamp"][0]
    steps = np.diff(network.plane.project(np.stack([table.numbers["longitude"], table.numbers["latitude"]], axis=1)))
    middles_s, speed_mps = (time_s[1:] + time_s[:-1]) / 2, np.abs(steps) / np.diff(time_s)
    moving = speed_mps > 1  # Below that, a step's direction is the receiver's noise.
    heading_deg = np.degrees(np.unwrap(np.angle(steps[moving])))
    ticks_s = np.arange(0, time_s[-1], 1 / GYRO_RATE_HZ)
    true_dps = np.gradient(np.interp(ticks_s, middles_s[moving], heading_deg), ticks_s)
    yaw_dps = GyroErrors(GyroModel(bias_dps=bias_dps), np.random.default_rng(seed)).applied_to(true_dps)
    side = {"speed_mps": np.interp(ticks_s, middles_s, speed_mps).astype(np.float32)}
    start = {name: float(table.numbers[name][0]) for name in ("latitude", "longitude")}
    stream = Stream(GYRO_RATE_HZ, 1, "gyro", sides=(Side("speed_mps"),))
    block = Block(yaw_dps.astype(np.float32), GYRO_RATE_HZ, 0, side)
    return stream, block, {**start, "heading_deg": float(90 - heading_deg[0])}


def last_track(log: Path, network: Network) -> str:
    """The track nearest to the log's fix 20 s before its end."""
    table = read_table(log, [Number("latitude"), Number("longitude")]).numbers
    point = complex(network.plane.project([(table["longitude"][-50], table["latitude"][-50])])[0])
    return min(network.lines, key=lambda name: network.lines[name].nearest(point)[1])


def follow(folder: Path, train: int, network: Network, seed: int) -> tuple[list[dict], bool, bool]:
    """The turnout records, whether they are right, and whether train-location has the right track near the end."""
    bias_dps = float(np.random.default_rng([seed, 4]).normal(0, 0.3))
    stream, block, start = derive(folder / LOGS[train], network, seed, bias_dps)
    turnouts, locations = (
        [
            {"t": result.sample / stream.rate_hz, **result.fields}
            for result in Engine(criterion, {"map": network.map, "start": start}, stream).run([block])
            if result.kind == kind
        ]
        for criterion, kind in ((GyroTurnout, "turnout"), (TrainLocation, "location"))
    )
    diverted_s, span_s = [fields["t"] for fields in turnouts if fields["diverted"]], CHANGES_TRACK_S[train]
    right = len(diverted_s) == 1 and span_s[0] <= diverted_s[0] <= span_s[1] if span_s else not diverted_s
    located = locations[-20].get("track") == last_track(folder / LOGS[train], network)
    return turnouts, right and len(turnouts) == 2, located


def run(data: Path, runs: int = 20, first_seed: int = 100_000) -> None:
    """Both trains face the same two switches. The templates come from the network's geometry alone."""
    network = Network(load_map(data / "infrabel" / NETWORK))
    for train, span_s in CHANGES_TRACK_S.items():
        turnouts, right, located = zip(
            *(follow(data / "infrabel", train, network, seed) for seed in range(first_seed, first_seed + runs)),
            strict=True,
        )
        peaks = [fields["peak"] for found in turnouts for fields in found if fields["diverted"] == bool(span_s)]
        expected_db = np.mean([found[-1]["expected_snr_db"] for found in turnouts if found])
        report(
            f"train {train} {'changes track' if span_s else 'stays'} (real positions and map, simulated gyro noise)",
            f"right in {sum(right)} of {runs} draws of noise, with peaks of {min(peaks, default=np.nan):.2f} to "
            f"{max(peaks, default=np.nan):.2f} and an expected S/N of {expected_db:.1f} dB at the crossover; "
            f"train-location ends on the right track in {sum(located)}",
            "the threshold, 0.5",
            "every draw",
            all(right),
        )

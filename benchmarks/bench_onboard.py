"""The four on-board criteria, from samples to records, each beside a plain first step alone. All is simulated."""

import numpy as np
from scipy.fft import irfft, rfft

from benchmarks import released
from benchmarks.measure import cpu_seconds, report
from benchmarks.study_onboard import DATA, throat
from wayside import Block
from wayside.track_map import Network, load_map
from wayside_agent.engine import Engine
from wayside_agent.loading import load_criterion
from wayside_drivers.onboard.scenario import Scenario
from wayside_drivers.onboard.simulator import record

STEP_S = 0.2
"""How often the baselines give an answer."""
TURNOUT = {"id": "W1", "at_m": 150.0, "radius_m": 265.0, "arc_m": 30.0, "side": "left"}


def delays_with_scipy(block: Block) -> list[int]:
    """The open-loop delay alone: the peak of the last second's cross-correlation, five times a second."""
    second, step = round(block.rate_hz), round(STEP_S * block.rate_hz)
    windows, size = (block.samples[end - second : end, :2].T for end in range(second, len(block), step)), 2 * second
    spectra = (rfft(window, size) for window in windows)
    return [int(irfft(rear * front.conj(), size).argmax()) for front, rear in spectra]


def peaks_with_numpy(block: Block) -> list[float]:
    """The paper's filter alone: 2 m cells and 34 taps, brought up to date five times a second."""
    taps, step = np.repeat([1.0, -1.0], 17), round(STEP_S * block.rate_hz)
    at_m = np.cumsum(np.abs(block.side["speed_mps"][:, 0])) / block.rate_hz
    heading_deg = np.cumsum(block.samples[:, 0]) / block.rate_hz
    edges_m = (at_m[end] - np.arange(130.0, -1, -2) for end in range(0, len(block), step))
    return [np.correlate(np.diff(np.interp(edges, at_m, heading_deg)), taps).max() for edges in edges_m]


def measure(name: str, where: str, scenario: Scenario, settings: dict, kind: str) -> None:
    simulator, whole = record(scenario)
    pieces, seconds = released.as_a_box_cuts(whole, simulator.stream), len(whole) / whole.rate_hz
    # Loading the map is not timed: it happens once, before the first sample.
    engines = [Engine(load_criterion(name), settings, simulator.stream) for _ in range(4)]
    assert any(result.kind == kind for result in engines.pop().run(pieces))
    speed = seconds / cpu_seconds(lambda: list(engines.pop().run(pieces)), 3)
    plain = peaks_with_numpy if scenario.signal == "gyro" else delays_with_scipy
    report(
        f"{name}, {where}, {whole.channels} × {whole.rate_hz:g} Hz",
        f"{speed:.0f} × real time",
        f"{plain.__name__}, the correlation alone: {seconds / cpu_seconds(lambda: plain(whole), 3):.0f} ×",
        "100 × real time",
        speed >= 100,
    )


def main() -> None:
    run = {"start": "west", "switches": {"W1": "left"}, "speeds": [(0, 0), (3, 0), (23, 60), (54, 60)]}
    located = {"map": "sample", "start": "west"}
    gyro = Scenario.model_validate({"signal": "gyro", **run})
    measure("gyro-turnout", "from a list", gyro, {"turnouts": [TURNOUT]}, "turnout")
    measure("gyro-turnout", "from the sample map", gyro, located, "turnout")
    for rate_hz in (4000, 48_000):
        eddy = Scenario.model_validate({"rate_hz": rate_hz, **run})
        measure("eddy-speed", "from rest to 60 km/h", eddy, {}, "speed")
        measure("eddy-switch", "on the sample map", eddy, located, "switch")
        measure("train-location", "on the sample map", eddy, located, "location")
    if not DATA.is_dir():
        report("Helsinki's throat", "not run, because ../shared/data is not here", "none", "to run", False)
        return
    track_map = load_map(DATA / "osm" / "Helsinki.osm.pbf")
    for name, kind, changes in (
        ("eddy-switch", "switch", {"rate_hz": 4000}),
        ("train-location", "location", {"rate_hz": 4000}),
        ("train-location", "location", {"signal": "gyro", "rate_hz": 100}),
    ):
        scenario = throat.scenario_for(track_map, Network(track_map), 100_000, **changes)
        measure(name, "in Helsinki's throat", scenario, {"map": track_map, "start": scenario.start}, kind)


if __name__ == "__main__":
    main()

"""The track-circuit criteria against plain filters, and what it costs that each has a front end of its own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import signal
from threadpoolctl import threadpool_limits

from benchmarks.measure import cpu_seconds, report
from wayside import Block, Stream
from wayside.family import signal_named
from wayside_agent.engine import Engine
from wayside_agent.loading import load_criterion
from wayside_criteria.track_circuit.circuits import CircuitCriterion
from wayside_drivers.track_circuit.simulator import record
from wayside_drivers.track_circuit.site import Circuit, Network, Site, Traction
from wayside_drivers.traffic import Run, Timetable

_SECONDS, _CHANNELS, _CARRIER_HZ = 40, 8, 2000
_ALL = ("track-circuit", "third-harmonic", "shunt-loss", "coherent-harmonic", "track-code", "track-diagnosis")


def main() -> None:
    circuits = [
        Circuit(from_m=100 * n, to_m=100 * (n + 1), carrier_hz=_CARRIER_HZ, network=Network()) for n in range(_CHANNELS)
    ]
    timetable = Timetable(runs=[Run(at_s=6, speed_kmh=108)])
    stream, whole = record(Site(circuits=circuits, timetable=timetable, traction=Traction(line_mv=5)), _SECONDS)
    whole = replace(whole, samples=np.ascontiguousarray(whole.samples))
    with threadpool_limits(1):
        _level_and_c1(stream, _cut(whole, round(stream.rate_hz)))
        _in_service(stream, _cut(whole, round(stream.rate_hz * signal_named("track_circuit").block_s)))
        _all_six(stream, _cut(whole, round(stream.rate_hz / 10)))


def _level_and_c1(stream: Stream, blocks: list[Block]) -> None:
    """`third-harmonic` measures both bands every 100 ms, as the baseline does, and then checks its input, follows
    the receiver and decides. With `track-circuit` beside it the level is measured twice, and passages are added."""
    plain_s = ours_s = both_s = np.inf
    for _ in range(5):
        plain_s = min(plain_s, cpu_seconds(partial(_two_band_passes, stream, blocks), 1))
        ours_s = min(ours_s, cpu_seconds(partial(_run, ["third-harmonic"], stream, blocks, carrier_hz=_CARRIER_HZ), 3))
        both_s = min(both_s, cpu_seconds(partial(_run, _ALL[:2], stream, blocks, carrier_hz=_CARRIER_HZ), 2))
    report(
        "level plus C1 (the third-harmonic criterion), 8 channels in 1 s blocks",
        f"{1000 * ours_s / _SECONDS:.2f} ms a block, {plain_s / ours_s:.1f} times as fast",
        f"two sosfilt band-passes plus RMS, {1000 * plain_s / _SECONDS:.2f} ms",
        "6 times",
        plain_s >= 6 * ours_s,
    )
    print(
        f"       with track-circuit beside it: {1000 * both_s / _SECONDS:.2f} ms, {plain_s / both_s:.1f} times as fast"
    )


def _in_service(stream: Stream, blocks: list[Block]) -> None:
    """The two that a box runs, in its blocks and with no carrier given. The whole agent is in its own benchmark."""
    plain_s = cpu_seconds(partial(_two_band_passes, stream, blocks), 3)
    ours_s = cpu_seconds(partial(_run, ["track-circuit", "shunt-loss"], stream, blocks), 3)
    report(
        "track-circuit and shunt-loss without the agent, 8 channels in a box's blocks",
        f"{ours_s / _SECONDS:.2%} of a core",
        f"two sosfilt band-passes plus RMS, {plain_s / _SECONDS:.2%}",
        "1.5 times that",
        ours_s <= 1.5 * plain_s,
    )


def _all_six(stream: Stream, blocks: list[Block]) -> None:
    """With no carrier given, which is the dearer case. The agent's own cost is in its benchmark."""
    shares = {name: cpu_seconds(partial(_run, [name], stream, blocks), 3) / _SECONDS for name in _ALL}
    fronts = [cpu_seconds(partial(_front_end_only, name, stream, blocks), 3) / _SECONDS for name in _ALL]
    report(
        "six criteria without the agent, 8 channels in 100 ms blocks",
        f"{sum(shares.values()):.2%} of a core ({', '.join(f'{name} {share:.2%}' for name, share in shares.items())})",
        f"one front end shared by all would save {sum(fronts) - max(fronts):.2%} of a core",
        "8%",
        sum(shares.values()) <= 0.08,
    )


def _cut(whole: Block, size: int) -> list[Block]:
    return [whole.cut(start, start + size) for start in range(0, len(whole), size)]


def _run(names: Sequence[str], stream: Stream, blocks: list[Block], **settings: Any) -> None:
    engines = [Engine(load_criterion(name), settings, stream) for name in names]
    for block in blocks:
        for engine in engines:
            engine.feed(block)


def _front_end_only(name: str, stream: Stream, blocks: list[Block]) -> None:
    criterion = Engine(load_criterion(name), {}, stream).criterion
    assert isinstance(criterion, CircuitCriterion)
    for block in blocks:
        criterion.front_end.process(block)


def _two_band_passes(stream: Stream, blocks: list[Block]) -> None:
    """Fourth-order Butterworth band-passes in float32, and the RMS of each 100 ms."""
    bands = [
        signal.butter(4, (hz - 80, hz + 80), "bandpass", fs=stream.rate_hz, output="sos").astype(np.float32)
        for hz in (_CARRIER_HZ, 3 * _CARRIER_HZ)
    ]
    states = [np.zeros((len(sos), _CHANNELS, 2), np.float32) for sos in bands]
    for block in blocks:
        rows = np.ascontiguousarray(block.samples.T)
        for index, sos in enumerate(bands):
            passed, states[index] = signal.sosfilt(sos, rows, zi=states[index])
            np.sqrt(np.square(passed).reshape(_CHANNELS, 10, -1).mean(axis=2))


if __name__ == "__main__":
    main()

"""`das-trains` on one core: against the first release, `scipy.signal.welch`, the fibre's length, and time."""

import gc
import sys
import time
import tracemalloc
from functools import partial

import numpy as np
from scipy.signal import welch
from threadpoolctl import threadpool_limits

from benchmarks import released
from benchmarks.measure import cpu_seconds, report
from wayside import Block, Stream
from wayside_agent.engine import Engine
from wayside_criteria.das.trains import DasTrains
from wayside_drivers.das.scene import Vehicle
from wayside_drivers.das.simulator import DasSimulator
from wayside_drivers.traffic import Run, Timetable

RATE_HZ = 2500
_WARM_S, _TIMED_S = 12, 10
_GAINS = {800: 2.0, 8000: 1.5}


def busy_line(channels: int) -> DasSimulator:
    """10 m a channel, with a train and a car on every 4 km. They are silent while the noise is first learnt."""
    start = [{"at_s": 1.0, "to_kmh": 100.0, "rate_mps2": 100.0}]
    vehicles = [
        Vehicle.model_validate({"at_m": at_m + shift_m, "speed_kmh": 0.0, "changes": start, **kind})
        for at_m in range(1000, channels * 10, 4000)
        for shift_m, kind in ((0, {"length_m": 200}), (1500, {"kind": "car", "length_m": 5, "level_db": 15}))
    ]
    return DasSimulator(DasSimulator.Settings(channels=channels, rate_hz=RATE_HZ, vehicles=vehicles))


def _seconds_of(channels: int) -> tuple[dict[str, float], int]:
    """Median processor times for a second of signal, taken in turn on the same samples, and the trains tracked."""
    simulator = busy_line(channels)
    stream, old = simulator.open(), released.criterion(DasTrains)
    engines = {
        name: Engine(old if "old" in name else DasTrains, {}, stream) for name in ("new", "old", "new 1 s", "old 1 s")
    }
    threaded, times = {count: Engine(DasTrains, {"threads": count}, stream) for count in (1, 2)}, {}
    for second, block in zip(range(_WARM_S + _TIMED_S), simulator.blocks(RATE_HZ), strict=False):
        pieces = released.as_a_box_cuts(block, stream)
        ways = {name: partial(_feed, one, [block] if "1 s" in name else pieces) for name, one in engines.items()}
        released.in_turn({**ways, "read": block.samples.max}, times)
        for count, engine in threaded.items():
            start = time.perf_counter()
            results = engine.feed(block)
            times.setdefault(f"wall {count}", []).append(time.perf_counter() - start)
        if second >= _WARM_S + _TIMED_S - 3:
            orders = ((block.samples, 0), (np.ascontiguousarray(block.samples.T), 1))
            plain = (partial(welch, samples, RATE_HZ, nperseg=256, axis=axis) for samples, axis in orders)
            times.setdefault("welch", []).append(min(cpu_seconds(one, 1) for one in plain))
    medians = {name: float(np.median(values[-_TIMED_S:])) for name, values in times.items()}
    return medians, sum(result.kind == "position" for result in results)


def _feed(engine: Engine, blocks: list[Block]) -> None:
    for block in blocks:
        engine.feed(block)


def _held_kb() -> tuple[float, float]:
    """What the criterion holds after 3 and after 15 minutes of trains."""
    timetable = Timetable(runs=[Run(at_s=8, speed_kmh=120)], period_s=60)
    simulator = DasSimulator(DasSimulator.Settings(channels=100, rate_hz=500, timetable=timetable))
    stream: Stream = simulator.open()
    minute = next(simulator.blocks(60 * 500)).samples
    tracemalloc.start()
    engine, held = Engine(DasTrains, {"band_hz": (35, 250)}, stream), []
    for count in range(15):
        engine.feed(Block(minute, 500, count * len(minute)))
        sys._clear_type_cache()  # The interpreter's own cache of attribute names fills slowly, up to a fixed size.
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0] / 1e3)
    tracemalloc.stop()
    return held[2], held[-1]


def main() -> None:
    with threadpool_limits(1):
        measured = {channels: _seconds_of(channels) for channels in _GAINS}
        early_kb, late_kb = _held_kb()
    for channels, (times, trains) in measured.items():
        for blocks, size in (("a box's blocks", ""), ("blocks of 1 s", " 1 s")):
            new, old = times[f"new{size}"], times[f"old{size}"]
            report(
                f"das-trains, {channels:,} channels at {RATE_HZ:,} Hz, {trains} trains tracked, {blocks}",
                f"{new * 1e3:.1f} ms a second of signal: {old / new:.2f} times as fast as {released.COMMIT}, "
                f"{times['welch'] / new:.1f} times welch, {times['read'] / new:.0%} of the rate of reading",
                f"{released.COMMIT}, {old * 1e3:.1f} ms; welch alone in its better memory order, "
                f"{times['welch'] * 1e3:.0f} ms; NumPy's max, {times['read'] * 1e3:.2f} ms",
                f"{_GAINS[channels]} times {released.COMMIT}, and 10 times welch",
                old >= _GAINS[channels] * new and times["welch"] >= 10 * new and trains == channels // 400,
            )
    small, large = measured[800][0], measured[8000][0]
    growth = large["new"] / small["new"]
    baseline = f"welch grows {large['welch'] / small['welch']:.1f} times"
    report("time from 800 to 8,000 channels", f"{growth:.1f} times", baseline, "linear (at most 12)", growth <= 12)
    one, two = (f"{large[name] * 1e3:.0f} ms of wall time" for name in ("wall 1", "wall 2"))
    report("8,000 channels on two threads", two, f"{one} on one", "faster", large["wall 2"] < large["wall 1"])
    early = f"{early_kb:.0f} kB after 3"
    report("memory after 15 minutes of trains", f"{late_kb:.0f} kB", early, "no growth", late_kb < 1.1 * early_kb)


if __name__ == "__main__":
    main()

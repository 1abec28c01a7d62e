"""The barrier criterion on 100 receivers at 400 kHz, beside scipy.signal.correlate. The samples are simulated."""

import numpy as np
from scipy.signal import correlate

from benchmarks.measure import cpu_seconds, report
from wayside import Block
from wayside.families.barrier.codes import drive
from wayside.families.barrier.geometry import Geometry
from wayside_agent.engine import Engine
from wayside_criteria.barrier.correlator import Correlator
from wayside_criteria.barrier.ir_barrier import IrBarrier
from wayside_drivers.barrier.scene import Thing
from wayside_drivers.barrier.simulator import BarrierSimulator, SimulatorSettings

RECEIVERS = 100
PERIOD = 2048
PERIODS = 192
BLOCK = 40_000
LAPS = 5
"""The samples are played this often in a row, which takes less memory than simulating five seconds."""


def with_scipy(columns: np.ndarray, every_lag: bool) -> np.ndarray:
    """Periods × codes × receivers, from receivers × time."""
    codes = np.array([2 * drive(code).astype(np.float32) - 1 for code in range(3)])
    if every_lag:
        peaks = [[correlate(row, code, "valid")[::PERIOD] for row in columns] for code in codes]
    else:
        periods = columns.reshape(len(columns), -1, PERIOD)
        peaks = [[correlate(row, code[None], "valid", "direct")[:, 0] for row in periods] for code in codes]
    return np.array(peaks).transpose(2, 0, 1)


def main() -> None:
    scenes = {"clear": [], "with three obstacles": [Thing(along_m=x, across_m=x / 2) for x in (3.1, 11.0, 20.4)]}
    for name, objects in scenes.items():
        simulator = BarrierSimulator(SimulatorSettings(receivers=RECEIVERS, output="samples", objects=objects))
        stream = simulator.open()
        whole = next(simulator.blocks(PERIODS * PERIOD))
        seconds = LAPS * len(whole) / stream.rate_hz
        laps = [whole.moved_to(lap * len(whole)) for lap in range(LAPS)]
        pieces = [lap.cut(start, start + BLOCK) for lap in laps for start in range(0, len(whole), BLOCK)]

        def run(stream=stream, pieces=pieces):
            return list(Engine(IrBarrier, {}, stream).run(pieces))

        assert len({result.fields["id"] for result in run() if result.kind == "obstacle"}) == len(objects)
        speed = seconds / cpu_seconds(run)

        part = Block(whole.samples[: 48 * PERIOD], stream.rate_hz)
        columns = np.ascontiguousarray(part.samples.T)
        ours = np.array([peaks[:3] for _, peaks in Correlator(Geometry(), RECEIVERS).feed(part)])
        theirs = np.take_along_axis(with_scipy(columns, True), Geometry().codes(RECEIVERS)[None], axis=1)
        np.testing.assert_allclose(ours, theirs, atol=0.05)
        every_lag, one_lag = (
            len(part) / stream.rate_hz / cpu_seconds(lambda every=every, columns=columns: with_scipy(columns, every), 2)
            for every in (True, False)
        )
        report(
            f"ir-barrier, {RECEIVERS} receivers at 400 kHz, {name}",
            f"{speed:.1f} × real time, from samples to records",
            f"scipy.signal.correlate, peaks only: {every_lag:.2f} × at every lag, {one_lag:.2f} × at the one lag",
            "20 × real time",
            speed >= 20,
        )


if __name__ == "__main__":
    main()

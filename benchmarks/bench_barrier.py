"""The barrier on 100 simulated receivers at 400 kHz, beside the first release and a plain matrix product."""

from functools import partial

import numpy as np

from benchmarks import released
from benchmarks.measure import report
from wayside import Block, Criterion, Result, Stream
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
LAPS = 5
"""The samples are played this often in a row, which takes less memory than simulating five seconds."""
_CODES = np.array([2 * drive(code).astype(np.float32) - 1 for code in range(3)])


def plain_peaks(block: Block) -> np.ndarray:
    """Periods × codes × receivers. It is told the phase, and needs whole periods."""
    return _CODES @ block.samples.reshape(-1, PERIOD, block.channels)


def _run(criterion: type[Criterion], stream: Stream, pieces: list[Block]) -> list[Result]:
    return list(Engine(criterion, {}, stream).run(pieces))


def main() -> None:
    old = released.criterion(IrBarrier)
    scenes = {"clear": [], "with three obstacles": [Thing(along_m=x, across_m=x / 2) for x in (3.1, 11.0, 20.4)]}
    for name, objects in scenes.items():
        simulator = BarrierSimulator(SimulatorSettings(receivers=RECEIVERS, output="samples", objects=objects))
        stream = simulator.open()
        whole = next(simulator.blocks(PERIODS * PERIOD))
        pieces = [
            one for lap in range(LAPS) for one in released.as_a_box_cuts(whole.moved_to(lap * len(whole)), stream)
        ]
        periods = len(pieces[0]) // PERIOD * PERIOD
        even = [whole.cut(start, start + periods) for start in range(0, len(whole), periods)] * LAPS

        found = {result.fields["id"] for result in _run(IrBarrier, stream, pieces) if result.kind == "obstacle"}
        assert len(found) == len(objects)
        ours = np.array([peaks[:3] for _, peaks in Correlator(Geometry(), RECEIVERS).feed(even[0])])
        theirs = np.take_along_axis(plain_peaks(even[0]), Geometry().codes(RECEIVERS)[None], axis=1)
        np.testing.assert_allclose(ours, theirs, atol=0.05)

        times = {}
        ways = {
            "new": partial(_run, IrBarrier, stream, pieces),
            "old": partial(_run, old, stream, pieces),
            "plain": lambda even=even: [plain_peaks(block) for block in even],
            "read": lambda pieces=pieces: [block.samples.max() for block in pieces],
        }
        for _ in range(8):
            released.in_turn(ways, times)
        speed = {way: LAPS * len(whole) / stream.rate_hz / np.median(values) for way, values in times.items()}
        report(
            f"ir-barrier, {RECEIVERS} receivers at 400 kHz, a box's blocks, {name}",
            f"{speed['new']:.0f} × real time from samples to records: {speed['new'] / speed['old']:.2f} times as fast "
            f"as {released.COMMIT}, {speed['new'] / speed['read']:.0%} of the rate of reading",
            f"{released.COMMIT}, {speed['old']:.0f} ×; one matrix product, peaks only, {speed['plain']:.0f} ×; "
            f"NumPy's max, {speed['read']:.0f} ×",
            f"1.4 times {released.COMMIT}, and 20 × real time",
            speed["new"] >= max(20, 1.4 * speed["old"]),
        )


if __name__ == "__main__":
    main()

"""A train passes along 480 m of fibre."""

from wayside_drivers.das.scene import Vehicle
from wayside_drivers.das.simulator import DasSimulator
from wayside_drivers.example import Example


def example() -> Example:
    train = Vehicle(at_s=6, speed_kmh=90, length_m=72)
    simulator = DasSimulator(DasSimulator.Settings(channels=48, vehicles=[train], duration_s=34))
    stream = simulator.open()
    return Example(stream, next(simulator.blocks(34_000)))

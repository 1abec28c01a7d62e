"""Half a second of a short barrier, into which a cube falls and from which it is taken."""

from wayside.families.barrier.codes import period_samples
from wayside_drivers.barrier.scene import Thing
from wayside_drivers.barrier.simulator import BarrierSimulator, SimulatorSettings
from wayside_drivers.example import Example


def example() -> Example:
    cube = Thing(along_m=0.86, across_m=6.0, at_s=0.1, until_s=0.3)
    simulator = BarrierSimulator(SimulatorSettings(receivers=8, output="samples", objects=[cube]))
    stream = simulator.open()
    return Example(stream, next(simulator.blocks(108 * period_samples(256))))

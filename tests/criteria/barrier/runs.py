"""Running the barrier criterion on simulated scenes, and on recordings summed by hand from the emitters' drives."""

from itertools import groupby

import numpy as np

from wayside import Block, Stream
from wayside.families.barrier.codes import code_of, drive
from wayside_agent.engine import Engine
from wayside_criteria.barrier.ir_barrier import IrBarrier
from wayside_drivers.barrier.simulator import BarrierSimulator, SimulatorSettings

RATE_HZ = 400_000
PERIOD_S = 2048 / RATE_HZ


def records(results, rate_hz):
    return [{"t": (r.sample + 1) / rate_hz, "kind": r.kind, "channel": r.channel, **r.fields} for r in results]


def simulated(seconds, **scene):
    simulator = BarrierSimulator(SimulatorSettings(**{"receivers": 16, **scene}))
    stream = simulator.open()
    return stream, next(simulator.blocks(round(seconds * stream.rate_hz)))


def run_scene(seconds, settings=None, **scene):
    stream, block = simulated(seconds, **scene)
    return records(Engine(IrBarrier, settings or {}, stream).run([block]), stream.rate_hz)


def summed(seconds, light, receivers=8, noise=0.1, offset=2, oversampling=1, seed=0):
    """`light(times, emitter, receiver)` is a beam's amplitude. The simulator has no part in this."""
    times = np.arange(round(seconds * RATE_HZ * oversampling)) / (RATE_HZ * oversampling)
    samples = noise * np.random.default_rng(seed).standard_normal((len(times), receivers), dtype=np.float32)
    for emitter in range(receivers):
        pulses = np.resize(drive(code_of(emitter, offset), 256, oversampling), len(times))
        for receiver in (emitter - offset, emitter, emitter + offset):
            if 0 <= receiver < receivers:
                samples[:, receiver] += pulses * light(times, emitter, receiver)
    return samples


def cube(along_m, across_m, at_s=0.0, until_s=np.inf, leak=0.0, offset=2):
    def light(times, emitter, receiver):
        x = [0.25 * (emitter + (receiver - emitter) * (across_m + edge) / 14) for edge in (-0.25, 0.25)]
        cut = min(x) <= along_m + 0.25 and max(x) >= along_m - 0.25
        return np.where(cut & (times >= at_s) & (times < until_s), leak, 1.0)

    return light


def run_samples(samples, rate_hz=RATE_HZ, **settings):
    engine = Engine(IrBarrier, settings, Stream(rate_hz, samples.shape[1]))
    return records(engine.run([Block(samples, rate_hz)]), rate_hz)


def raised(found, kind="obstacle"):
    return [record for record in found if record["kind"] == kind and record["active"]]


def causes(found):
    return {record["cause"] for record in raised(found, "degraded")}


def states(found):
    """A state is sent again when its blind stretch changes. That is no change here."""
    return [state for state, _ in groupby(record["state"] for record in found if record["kind"] == "barrier")]


def holds(record, along_m, across_m, half_m=0.25):
    return (
        record["along_min_m"] <= along_m - half_m
        and along_m + half_m <= record["along_max_m"]
        and record["across_min_m"] <= across_m - half_m
        and across_m + half_m <= record["across_max_m"]
    )

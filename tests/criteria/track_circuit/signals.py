"""A second source of signals, made sample by sample and sharing nothing with the simulator."""

import numpy as np

from wayside import Block, Stream
from wayside_agent.engine import Engine
from wayside_agent.loading import load_criterion


class Track:
    """An emitter whose phase really jumps, and whatever is added to its signal."""

    def __init__(self, seconds, carrier_hz=2000, rate_hz=32000, tone_hz=None, shift_hz=11, jump_rad=0.2, seed=0):
        self.rate_hz = rate_hz
        self.random = np.random.default_rng(seed)
        self.t = np.arange(round(seconds * rate_hz)) / rate_hz
        tone_hz = np.broadcast_to(carrier_hz / 128 if tone_hz is None else tone_hz, self.t.shape)
        switches = (2 * np.cumsum(tone_hz) / rate_hz + self.random.random()).astype(int)
        jumps = np.cumsum(self.random.normal(0, jump_rad, switches[-1] + 1))[switches]
        self.phase = 2 * np.pi * np.cumsum(carrier_hz + shift_hz * (1 - 2 * (switches % 2))) / rate_hz + jumps

    def steps(self, *pairs):
        """A value that steps at each (time, value)."""
        times, values = zip(*pairs, strict=True)
        return np.array(values, float)[np.searchsorted(times, self.t, side="right") - 1]

    def ramps(self, *pairs):
        return np.interp(self.t, *zip(*pairs, strict=True))

    def tone(self, hz, mv):
        return _volts(mv, 2 * np.pi * hz * self.t)

    def volts(self, level_mv=1000, harmonic_mv=0, distortion=0, noise_mv=2):
        harmonic = _volts(harmonic_mv, 3 * self.phase + 1) + _volts(distortion * level_mv, 3 * self.phase - 2)
        noise = noise_mv / 1000 * self.random.standard_normal(len(self.t), np.float32)
        return _volts(level_mv, self.phase) + harmonic + noise


class Run:
    """A criterion's records from these samples, as flat dicts with their time."""

    def __init__(self, name, volts, rate_hz=32000, *, relay=None, full_scale=None, state=None, **settings):
        block = Block(volts, rate_hz, 0, {} if relay is None else {"relay": np.int8(relay)}, full_scale)
        self.engine = Engine(load_criterion(name), settings, Stream(rate_hz, block.channels, None, full_scale), state)
        results = self.engine.run(block.cut(at, at + rate_hz) for at in range(0, len(block), rate_hz))
        self.records = [{"t": r.sample / rate_hz, "kind": r.kind, "channel": r.channel, **r.fields} for r in results]

    def of(self, kind):
        return [record for record in self.records if record["kind"] == kind]

    def states(self, kind):
        return [record["state"] for record in self.of(kind)]

    def alarms(self, kind):
        """When each was raised and when it ended, or None if it did not."""
        changes = self.of(kind)
        ends = [*(change["t"] for change in changes[1:]), None]
        return [(change["t"], end) for change, end in zip(changes, ends, strict=False) if change["active"]]


def _volts(mv, phase):
    return np.sqrt(2) / 1000 * mv * np.cos((phase % (2 * np.pi)).astype(np.float32))

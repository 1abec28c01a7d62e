"""Labelled captures for tests and benchmarks."""

import numpy as np

from wayside import Block, Side, Stream
from wayside.captures.file import Capture, write_capture
from wayside.captures.header import Label, Origin
from wayside_drivers.track_circuit.export import export
from wayside_drivers.track_circuit.scenarios import SCENARIOS

START_NS = 1_780_000_000 * 10**9


def simulated(folder, scenario, seeds):
    """A capture of the track-circuit simulator for each seed, with its truth as labels."""
    folder.mkdir(parents=True, exist_ok=True)
    made = SCENARIOS[scenario]
    return [export(made.site(seed), made.duration_s, folder / f"{scenario}-{seed}.capture")[0] for seed in seeds]


def label(name, start_s, end_s, channel=None, **more):
    return Label(name=name, start_s=start_s, end_s=end_s, channel=channel, **more)


def steps(path, levels, labels=(), relay=None, start_ns=START_NS, seed=0, **origin):
    """One channel at 1,000 Hz: a 100 Hz tone, with a little noise, whose RMS is `levels[n]` during second n."""
    volts = np.repeat(levels, 1000) * np.sqrt(2) * np.sin(np.arange(1000 * len(levels)) * np.pi / 5)
    volts += np.random.default_rng(seed).normal(0, 1e-3, len(volts))
    side = {} if relay is None else {"relay": np.repeat(relay, 1000).astype(np.int8)}
    stream = Stream(1000, 1, "track_circuit", start_ns=start_ns, sides=(Side("relay", "int8"),) if side else ())
    write_capture(path, stream, [Block(volts, 1000, 0, side)], labels, Origin(**origin))
    return path


def passage(path, residual=0.05, **more):
    """30 s, with a train from 10 to 20 s."""
    labels = [label("clear", 0, 10), label("occupied", 10, 20), label("clear", 20, 30)]
    return steps(path, [1] * 10 + [residual] * 10 + [1] * 10, labels, **more)


def shuffled(paths, folder, seed):
    """Copies in which the names `clear` and `loss_of_shunt` are dealt out again among their intervals."""
    folder.mkdir(parents=True, exist_ok=True)
    captures = [Capture(path) for path in paths]
    labels = [one for capture in captures for one in capture.header.labels if one.name != "occupied"]
    for one, name in zip(labels, np.random.default_rng(seed).permutation([one.name for one in labels]), strict=True):
        one.name = str(name)
    for capture in captures:
        capture.header.labels = [one for one in capture.header.labels if one.name != "occupied"]
        capture.copy_to(folder / capture.path.name, capture.header)
    return folder


LEVEL = """
import numpy as np
from pydantic import BaseModel
from wayside import Criterion, Result
from wayside.windows import Windows

class Level(Criterion):
    name = "level"
    version = "{version}"
    signal = "track_circuit"
    series = ("rms",)

    class Settings(BaseModel):
        limit: float = {limit}

    def on_start(self, stream):
        self.windows, self.state = Windows(round(stream.rate_hz / 2)), None
        {on_start}

    def process(self, block):
        for window in self.windows.of(block):
            rms = float(np.std(window.samples))
            yield Result("rms", window.end_sample - 1, 0, dict(volts=rms))
            state = "occupied" if rms < self.settings.limit else "clear"
            if state != self.state:
                self.state = state
                yield Result("occupancy", window.end_sample - 1, 0, dict(state=state))
"""


def level_source(limit=0.2, version="1.0.0", on_start=""):
    """A criterion that says occupied while the RMS of half a second is under the limit."""
    return LEVEL.format(limit=limit, version=version, on_start=on_start)

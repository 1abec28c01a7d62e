"""Each check passes a sound criterion, and fails one that breaks its rule."""

import itertools
from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from wayside import Block, Criterion, Result, Stream
from wayside_lab.contract import CHECKS, ContractError, Subject

RATE_HZ, WINDOW = 100, 25


class Sound(Criterion):
    name, version, signal = "sound", "1", "track_circuit"
    series = ("level",)

    def on_start(self, stream):
        self.pending, self.state, self.windows = [], None, 0

    def process(self, block):
        for sample, value in enumerate(block.samples[:, 0].tolist(), block.first_sample):
            self.pending.append(value)
            if sample % WINDOW == WINDOW - 1:
                window, self.pending = np.array(self.pending), []
                self.windows += 1
                yield from self.judge(sample, window)

    def judge(self, sample, window):
        rms = float(np.sqrt(np.mean(window**2)))
        if np.isfinite(rms):
            yield self.level(sample, rms)
        yield from self.become(sample, self.state_of(rms))

    def level(self, sample, rms):
        return Result("level", sample, 0, {"rms": rms})

    def state_of(self, rms):
        return "unknown" if not 0 < rms < np.inf else "clear" if rms > 0.3 else "occupied"

    def become(self, sample, state):
        if state != self.state:
            self.state = state
            yield Result("occupancy", sample, 0, {"state": state})

    def on_gap(self, gap):
        self.pending = []
        return self.become(gap.first_sample, "unknown")

    def save_state(self):
        return {"windows": self.windows}

    def load_state(self, state):
        self.windows = state["windows"]


class SlowToFill(Sound):
    def on_start(self, stream):
        super().on_start(stream)
        self.history = deque(maxlen=1600)

    def judge(self, sample, window):
        self.history.append(window)
        return super().judge(sample, window)


class Mute(Sound):
    def process(self, block):
        return ()


class ChangesType(Sound):
    def level(self, sample, rms):
        return Result("level", sample, 0, {"rms": rms if rms > 0.3 else "low"})


class SendsAnObject(Sound):
    def level(self, sample, rms):
        return Result("level", sample, 0, {"rms": {"value": rms}})


class InventsAChannel(Sound):
    def level(self, sample, rms):
        return Result("level", sample, 1, {"rms": rms})


class PointsBack(Sound):
    def level(self, sample, rms):
        return super().level(sample - WINDOW + 1, rms)


class EndsLate(Sound):
    def on_end(self):
        return [Result("done", 10**6, 0, {"windows": self.windows})]


class JudgesEachBlock(Sound):
    def process(self, block):
        return self.judge(block.end_sample - 1, block.samples)


class DropsTheRest(Sound):
    def process(self, block):
        self.pending = []
        return super().process(block)


class SharesACounter(Sound):
    counter = itertools.count()

    def level(self, sample, rms):
        return super().level(sample, next(self.counter))


class CountsFromZero(Sound):
    seen = 0

    def process(self, block):
        yield from super().process(block.moved_to(self.seen))
        self.seen += len(block)


class LosesPhase(Sound):
    def judge(self, sample, window):
        step = np.float32(sample + 1) - np.float32(sample)
        return super().judge(sample, window * step)


class SavesAnArray(Sound):
    def save_state(self):
        return {"windows": np.zeros(3)}


class ForgetsToLoad(Sound):
    def load_state(self, state):
        pass


class SavingDisturbs(Sound):
    def save_state(self):
        self.state = None


class IgnoresGaps(Sound):
    def on_gap(self, gap):
        return ()


class HoldsOccupied(IgnoresGaps):
    def state_of(self, rms):
        return "occupied"


class NeverRecovers(Sound):
    def on_gap(self, gap):
        self.state_of = lambda rms: "unknown"
        return super().on_gap(gap)


class SendsNan(Sound):
    def judge(self, sample, window):
        yield Result("mean", sample, 0, {"mean": [window.mean()]})
        yield from super().judge(sample, window)


class NanIsClear(Sound):
    def state_of(self, rms):
        return "occupied" if rms < 0.3 else "clear"


class NanSticks(Sound):
    mean = 0.0

    def judge(self, sample, window):
        self.mean += 0.01 * (window.mean() - self.mean)
        return super().judge(sample, window - self.mean)


class SilenceIsClear(Sound):
    def state_of(self, rms):
        return "clear" if rms == 0 else super().state_of(rms)


class TakesTheLogOfZero(Sound):
    def level(self, sample, rms):
        return super().level(sample, np.log10(rms))


class BlamesTheTrack(Sound):
    def judge(self, sample, window):
        spectrum = np.abs(np.fft.rfft(window, WINDOW))
        if spectrum[6] > 0.04 * spectrum[2] and spectrum[2] > 8:
            yield Result("harmonic", sample, 0, {"active": True})


class Hoards(Sound):
    def on_start(self, stream):
        super().on_start(stream)
        self.history = []

    def level(self, sample, rms):
        self.history.append(rms)
        return super().level(sample, rms)


def subject_of(criterion):
    time_s = np.arange(20 * RATE_HZ) / RATE_HZ
    volts = np.where((time_s >= 12) & (time_s < 16), 0.05, 1) * np.sin(2 * np.pi * 8 * time_s)
    volts += np.random.default_rng(0).normal(0, 0.002, len(volts))
    return Subject(criterion, {}, Stream(RATE_HZ, 1), Block(volts, RATE_HZ))


@pytest.mark.parametrize("check", CHECKS)
def test_a_sound_criterion_passes(check):
    CHECKS[check](subject_of(Sound))


def test_a_long_but_bounded_history_passes():
    CHECKS["memory"](subject_of(SlowToFill))


def test_an_alarm_that_names_clipping_passes():
    class BlamesTheConverter(BlamesTheTrack):
        def judge(self, sample, window):
            for result in super().judge(sample, window):
                yield replace(result, fields={"active": True, "cause": "The input is clipped."})

    CHECKS["clipping"](subject_of(BlamesTheConverter))


BROKEN = [
    ("results", Mute, "no result"),
    ("results", ChangesType, "is text, but was a number"),
    ("results", SendsAnObject, "is a dict"),
    ("results", InventsAChannel, "no such channel"),
    ("inside_block", PointsBack, r"process\(\) gave 'level'"),
    ("inside_block", EndsLate, r"on_end\(\) gave 'done'"),
    ("block_size", JudgesEachBlock, "other sizes.*appeared"),
    ("block_size", DropsTheRest, "other sizes.*'rms'.*changed"),
    ("block_size", SharesACounter, "identical run"),
    ("any_start", CountsFromZero, "Add block.first_sample"),
    ("any_start", LosesPhase, "findings differ"),
    ("state", SavesAnArray, "plain JSON"),
    ("state", ForgetsToLoad, r"state\['windows'\]"),
    ("state", SavingDisturbs, "called on the way"),
    ("gaps", IgnoresGaps, "says clear"),
    ("gaps", HoldsOccupied, "still stands"),
    ("gaps", NeverRecovers, "never came back"),
    ("nan", SendsNan, "holds NaN"),
    ("nan", NanIsClear, "says clear"),
    ("nan", NanSticks, "never came back"),
    ("silence", SilenceIsClear, "says clear"),
    ("silence", TakesTheLogOfZero, "holds NaN or infinity"),
    ("clipping", BlamesTheTrack, "clipping alone"),
    ("memory", Hoards, "still grows"),
]


@pytest.mark.parametrize(("check", "criterion", "message"), BROKEN)
def test_a_broken_criterion_fails(check, criterion, message):
    with pytest.raises(ContractError, match=message):
        CHECKS[check](subject_of(criterion))


def test_every_check_is_seen_to_fail():
    assert {check for check, _, _ in BROKEN} == set(CHECKS)

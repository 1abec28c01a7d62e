"""An endless, seeded simulation of a site's track circuits."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from wayside import Block, Stream
from wayside.block import Side
from wayside_drivers.driver import Driver
from wayside_drivers.track_circuit.interference import TractionCurrent, add_arcs, add_noise
from wayside_drivers.track_circuit.site import Site
from wayside_drivers.track_circuit.waveform import FRAMES_PER_STEP, Waveform

_STEPS_PER_CHUNK = 400
"""Samples are made about 4 s at a time whatever the block size, so that they depend on the seed alone."""


class TrackCircuitSimulator(Driver):
    """Keyed emitters, trains on clean and dirty rail, traction current, faults, and each circuit's relay."""

    class Settings(Site):
        pass

    settings: Site

    def open(self) -> Stream:
        site = self.settings
        self._frame = round(site.rate_hz / 1000)
        channels = len(site.circuits)
        self._random = np.random.default_rng([site.seed, channels, 1])
        self._traction = TractionCurrent(site.traction, site.rate_hz, self._frame, self._random)
        self._waveforms = [Waveform(site, channel, self._frame) for channel in range(channels)]
        sides = (Side("relay", "int8", channels),) if site.relay else ()
        full_scale = (site.full_scale_v,) * channels
        self._stream = Stream(site.rate_hz, channels, "track_circuit", full_scale, sides=sides, meta={"simulated": 1})
        return self._stream

    def blocks(self, size: int) -> Iterator[Block]:
        pieces: list[Block] = []
        wanted = size
        for chunk in map(self._chunk, count()):
            while len(chunk) >= wanted:
                yield _joined([*pieces, chunk.cut(0, wanted)])
                chunk, pieces, wanted = chunk.cut(wanted, len(chunk)), [], size
            if len(chunk):
                pieces.append(chunk)
                wanted -= len(chunk)

    def _chunk(self, index: int) -> Block:
        site, step = self.settings, self._frame * FRAMES_PER_STEP
        first_sample = index * _STEPS_PER_CHUNK * step
        frames = _STEPS_PER_CHUNK * FRAMES_PER_STEP
        frame_time_s = (first_sample + self._frame * np.arange(frames + 1)) / site.rate_hz
        time_s = frame_time_s[::FRAMES_PER_STEP]
        traction = self._traction.advance(frame_time_s[:-1]).reshape(_STEPS_PER_CHUNK, step)
        samples = np.empty((len(site.circuits), frames * self._frame), np.float32)
        relays = []
        for row, waveform in zip(samples, self._waveforms, strict=True):
            relays.append(waveform.advance(time_s, row.reshape(frames, -1)))
            line_mv = site.traction.line_mv + waveform.line.fault("traction_interference", time_s[:-1])
            if line_mv.any():
                row += (traction * (line_mv / 1000).astype(np.float32)[:, None]).ravel()
            add_arcs(row, site.traction, site.rate_hz, self._random)
            add_noise(row, site.noise_mv / 1000, self._random)
            np.clip(row, -site.full_scale_v, site.full_scale_v, out=row)
        side = {"relay": np.repeat(np.transpose(relays), step, axis=0)} if site.relay else {}
        return Block(samples.T, site.rate_hz, first_sample, side, self._stream.full_scale)


def record(site: Site, duration_s: float) -> tuple[Stream, Block]:
    """The start of a site's simulation, in one Block."""
    simulator = TrackCircuitSimulator(site)
    return simulator.open(), next(simulator.blocks(round(duration_s * site.rate_hz)))


def _joined(pieces: list[Block]) -> Block:
    first = pieces[0]
    if len(pieces) == 1:
        return first
    side = {name: np.concatenate([piece.side[name] for piece in pieces]) for name in first.side}
    samples = np.concatenate([piece.samples for piece in pieces])
    return Block(samples, first.rate_hz, first.first_sample, side, first.full_scale)

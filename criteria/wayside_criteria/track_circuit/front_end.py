"""From Blocks of any size to ticks of 100 ms, which is what every track-circuit criterion works on.

One matrix product mixes down, filters and decimates every band to 200 values a second. A band is 150 Hz wide at half
power, so it holds a harmonic that is keyed by ±33 Hz. Levels and states follow every 100 ms. Each criterion has a
front end to itself, so that one can crash or be replaced alone.

An `ac` or `dc` circuit is read through a filter of 0.28 s, which removes all that is 10 Hz or more from the carrier,
such as 50 Hz hum beside 83.3 Hz.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from wayside import Block, InputError, Stream
from wayside.block import CLIP_FRACTION
from wayside.families.track_circuit.systems import PICK_UP_MV
from wayside_criteria.track_circuit._input_checks import ForeignSignal, RepeatedBuffer, mark_swamped
from wayside_criteria.track_circuit.carrier_finder import CarrierFinder
from wayside_criteria.track_circuit.filter_bank import (
    NARROW_SPAN,
    SPAN,
    FilterBank,
    Narrowing,
    cutoff_for_hz,
    frame_size,
)
from wayside_criteria.track_circuit.input_faults import InputFault, input_faults
from wayside_criteria.track_circuit.settings import CarrierSettings

FRAMES_PER_TICK = 20
TICKS_PER_S = 10
_BAND_EDGE_HZ = 10
"""Beyond the filter's cutoff."""
_USUAL_RATES_HZ = (32000, 48000, 96000, 192000)
_ABSURD_MV = 1e9
"""A level over this is corrupt data, and its powers would overflow."""
_BENDS = (np.diff(np.eye(FRAMES_PER_TICK), 2) / np.sqrt(4 * (FRAMES_PER_TICK - 2))).astype(np.float32)


@dataclass(frozen=True)
class Ticks:
    """Successive ticks. Tick n covers the samples from n × size, wherever the stream began."""

    first: int
    size: int
    bands_hz: NDArray[np.float64]
    frames: NDArray[np.float32]
    """Ticks × frames × (real, imaginary) × bands × channels, in millivolts."""
    levels_mv: NDArray[np.float32]
    """Ticks × bands × channels."""
    faults: NDArray[np.int8]
    """An `InputFault` for ticks × channels."""
    band: NDArray[np.int_]
    """The band of the circuit's own carrier, for ticks × channels."""
    relay: NDArray[np.int8] | None
    """Ticks × frames × channels."""
    turns_per_frame: NDArray[np.float64]
    """How far each band's centre turns in a frame, in cycles."""

    def last_sample(self, tick: int) -> int:
        return (tick + 1) * self.size - 1

    @cached_property
    def envelope_mv(self) -> NDArray[np.float32]:
        """Ticks × channels × frames: the size of the circuit's own carrier."""
        pairs = np.square(
            self.frames[np.arange(len(self.band))[:, None], :, :, self.band, np.arange(self.band.shape[1])]
        )
        return np.asarray(np.sqrt(pairs[..., 0] + pairs[..., 1]))

    @cached_property
    def narrow_mv(self) -> list[list[float]]:
        """Channels × ticks: the level in means of 20 ms, which cancel traction lines 50 and 100 Hz from the carrier."""
        means = self.baseband(self.band).reshape(*self.band.shape, -1, 4).sum(axis=3) / 4
        levels_mv: list[list[float]] = np.sqrt(np.vecdot(means, means).real / means.shape[2]).T.tolist()
        return levels_mv

    @cached_property
    def ripples_mv(self) -> list[list[float]]:
        """Channels × ticks: what noise and interference add to the envelope. A steady rise or fall adds nothing."""
        bends = self.envelope_mv @ _BENDS
        ripples_mv: list[list[float]] = np.sqrt(np.vecdot(bends, bends)).T.tolist()
        return ripples_mv

    def level_mv(self, band: NDArray[np.int_]) -> NDArray[np.float32]:
        """The level in a band chosen for ticks × channels."""
        return np.asarray(self.levels_mv.take(_first_band(*self.levels_mv.shape) + band * band.shape[1]))

    def baseband(self, band: NDArray[np.int_]) -> NDArray[np.complex64]:
        """Ticks × channels × frames: the phasor in a chosen band, against a steady tone at that band's centre."""
        ticks = np.arange(len(band))[:, None]
        pairs = np.ascontiguousarray(self.frames[ticks, :, :, band, np.arange(band.shape[1])])
        frames = (self.first + ticks) * FRAMES_PER_TICK + np.arange(FRAMES_PER_TICK)
        turns = np.exp(-2j * np.pi * (frames[:, None] * self.turns_per_frame[:, None] % 1)).astype(np.complex64)
        return np.asarray(pairs.view(np.complex64)[..., 0] * turns[ticks, band])


class FrontEnd:
    """The bands are the carriers, then their third harmonics if `harmonic` is set, then `also_hz`.

    `takeover` is the CarrierFinder's, and `thorough` is for `input_faults`. With `any_signal`, an input that has
    never shown a carrier is passed on.
    """

    def __init__(
        self,
        settings: CarrierSettings,
        stream: Stream,
        *,
        harmonic: bool = False,
        also_hz: Sequence[float] = (),
        takeover: float = 1.2,
        thorough: bool = False,
        any_signal: bool = False,
    ) -> None:
        given_hz, circuits = settings.carriers_hz(stream.channels), settings.for_channels(stream.channels)
        if harmonic and not settings.is_audio:
            raise InputError(f"the third harmonic cannot be measured on system {settings.system}: use shunt-loss")
        self.carriers_hz = _carriers_hz(settings, stream)
        cutoff_hz = _cutoff_hz(settings, stream)
        self._bands_hz = np.array([*self.carriers_hz, *(3 * hz for hz in self.carriers_hz if harmonic), *also_hz])
        what = "third harmonic" if harmonic else "carrier"
        _check_rate(stream.rate_hz, self._bands_hz.max(), cutoff_hz, what, not given_hz)
        self._stream, self._thorough, self._is_dc = stream, thorough or not settings.is_audio, settings.system == "dc"
        self._frame = frame_size(stream.rate_hz)
        self.size = self._frame * FRAMES_PER_TICK
        self.tick_s = self.size / stream.rate_hz
        self._turns_per_frame = self._bands_hz * self._frame / stream.rate_hz % 1
        self._bank = FilterBank(self._bands_hz.tolist(), stream.rate_hz, stream.channels, cutoff_hz)
        self._narrowing = None if settings.is_audio else Narrowing(self._turns_per_frame, stream.channels)
        self._filling = self._frame * (SPAN if settings.is_audio else SPAN + NARROW_SPAN - 1)
        self._foreign = ForeignSignal(
            [getattr(each, "pick_up_mv", PICK_UP_MV) for each in circuits if not any_signal], self._is_dc
        )
        self._repeats = RepeatedBuffer(stream.channels)
        inverted = np.array([getattr(each, "relay_inverted", False) for each in circuits])
        self._inverted = inverted if inverted.any() else None
        self._given = None if given_hz is None else np.array([[self.carriers_hz.index(hz) for hz in given_hz]])
        self._finder = CarrierFinder(len(self.carriers_hz), stream.channels, takeover)
        self._samples = np.zeros((self.size, stream.channels), np.float32)
        self._relay = np.full((self.size, stream.channels), -1, np.int8)
        self._next_sample = -1
        self._first_whole_tick = 0

    def process(self, block: Block) -> list[Ticks]:
        """The ticks that this block completes. Whole ticks are read in place; only the ends are copied."""
        if block.first_sample != self._next_sample:
            self._samples[:] = 0
            self._repeats.restart()
            self._first_whole_tick = -(-(block.first_sample + self._filling) // self.size)
        self._next_sample = block.end_sample
        tick, filled = divmod(block.first_sample, self.size)
        samples, relay, done = block.samples, block.relay, []
        start = min(len(samples), -filled % self.size)
        if start:
            self._keep(block, 0, start, filled)
            if filled + start == self.size:
                done.append(self._ticks(tick, self._samples, None if relay is None else self._relay.copy(), block))
            tick += 1
        stop = len(samples) - (len(samples) - start) % self.size
        if stop > start:
            done.append(self._ticks(tick, samples[start:stop], None if relay is None else relay[start:stop], block))
        if stop < len(samples):
            self._keep(block, stop, len(samples), 0)
        return done

    def restart(self) -> None:
        """The next block does not continue the last."""
        self._next_sample = -1

    def _keep(self, block: Block, start: int, stop: int, at: int) -> None:
        self._samples[at : at + stop - start] = block.samples[start:stop]
        if block.relay is not None:
            self._relay[at : at + stop - start] = block.relay[start:stop]

    def _ticks(self, first: int, samples: NDArray[np.float32], relay: NDArray[np.int8] | None, block: Block) -> Ticks:
        channels = samples.shape[1]
        shaped = np.ascontiguousarray(samples).reshape(-1, FRAMES_PER_TICK, self._frame, channels)
        with np.errstate(invalid="ignore", over="ignore"):
            frames = self._bank.process(shaped.reshape(-1, self._frame, channels))
            frames = self._narrowing.process(frames) if self._narrowing else frames
            flat = frames.reshape(len(shaped), 2 * FRAMES_PER_TICK, -1)
            levels_mv = np.sqrt(np.einsum("tfb,tfb->tb", flat, flat) / FRAMES_PER_TICK).reshape(len(flat), -1, channels)
            full_scale = block.full_scale or self._stream.full_scale
            faults = _dc_faults(shaped, full_scale) if self._is_dc else input_faults(shaped, full_scale, self._thorough)
        frames = frames.reshape(len(shaped), FRAMES_PER_TICK, *frames.shape[1:])
        faults[: max(0, self._first_whole_tick - first)] = InputFault.STARTING
        if not levels_mv.max() < _ABSURD_MV:
            broken = ~(levels_mv < _ABSURD_MV).all(axis=1)
            faults[broken] = InputFault.NOT_NUMBERS
            levels_mv = np.where(broken[:, None], np.float32(0), levels_mv)
            frames = np.where(broken[:, None, None, None], np.float32(0), frames)
        if self._given is None:
            band = self._finder.choose(levels_mv[:, : len(self.carriers_hz)] * (faults <= InputFault.CLIPPED)[:, None])
        else:
            band = self._given.repeat(len(faults), axis=0)
        if relay is not None:
            relay = relay[self._frame - 1 :: self._frame].reshape(-1, FRAMES_PER_TICK, channels)
            if self._inverted is not None:
                relay = np.where(self._inverted & (relay >= 0), 1 - relay, relay)
        ticks = Ticks(first, self.size, self._bands_hz, frames, levels_mv, faults, band, relay, self._turns_per_frame)
        self._check_input(ticks, shaped.reshape(len(shaped), self.size, channels))
        return ticks

    def _check_input(self, ticks: Ticks, samples: NDArray[np.float32]) -> None:
        self._repeats.mark(ticks.first, samples, ticks.faults)
        if ticks.faults.any():
            mark_swamped(samples, ticks.level_mv(ticks.band), ticks.faults)
        if self._foreign.is_looking:
            self._foreign.mark(samples, ticks.envelope_mv, ticks.faults)


def holds_harmonic(settings: CarrierSettings, stream: Stream) -> bool:
    """Whether the sampling rate is high enough for the third harmonic of every carrier."""
    return stream.rate_hz >= _least_rate_hz(3 * max(_carriers_hz(settings, stream)), _cutoff_hz(settings, stream))


def _carriers_hz(settings: CarrierSettings, stream: Stream) -> list[float]:
    system = settings.named_system
    return sorted(set(settings.carriers_hz(stream.channels) or (system.bands_hz if system else ())))


def _cutoff_hz(settings: CarrierSettings, stream: Stream) -> float:
    return cutoff_for_hz(settings.keyed_by_hz(max(_carriers_hz(settings, stream))) if settings.is_audio else 0)


def _dc_faults(ticks: NDArray[np.float32], full_scale: tuple[float, ...] | None) -> NDArray[np.int8]:
    """A DC circuit's input may rightly be constant, so only one that stays at zero is dead."""
    peaks = np.abs(ticks).max(axis=(1, 2))
    clipped = peaks >= CLIP_FRACTION * np.array(full_scale or np.inf, np.float32)
    return np.select([peaks == 0, clipped], [InputFault.SILENT, InputFault.CLIPPED]).astype(np.int8)


@lru_cache(maxsize=8)
def _first_band(ticks: int, bands: int, channels: int) -> NDArray[np.int_]:
    """Flat indices, which are several times as fast as an index for each axis."""
    return np.asarray(np.arange(ticks)[:, None] * bands * channels + np.arange(channels))


def _least_rate_hz(highest_hz: float, cutoff_hz: float) -> float:
    return 2 * (highest_hz + cutoff_hz + _BAND_EDGE_HZ)


def _check_rate(rate_hz: float, highest_hz: float, cutoff_hz: float, what: str, searching: bool) -> None:
    least_hz = _least_rate_hz(highest_hz, cutoff_hz)
    if rate_hz < least_hz:
        usual = [f" Record at {hz} Hz" for hz in _USUAL_RATES_HZ if hz >= least_hz and highest_hz > 300]
        advice = f"{usual[0]}{', or set carrier_hz if it is lower' * searching}." if usual else ""
        needs = f"a {what} at {highest_hz:g} Hz" if highest_hz else "a dc circuit"
        raise InputError(
            f"the sampling rate of {rate_hz:g} Hz is too low: {needs} needs at least {least_hz:g} Hz.{advice}"
        )

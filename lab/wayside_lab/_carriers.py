"""Finding the carriers in a recording of a track circuit, and the system that they most likely belong to."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside import Block, Stream
from wayside.families.track_circuit.systems import SYSTEMS
from wayside_lab._inventory import Finding

_Floats = NDArray[np.float64]

_WINDOW_S = 2.0
"""Long enough for ten periods of the slowest keying, which is TI21's."""
_LEAST_S = 0.2
_MOST_WINDOWS, _MOST_CHANNELS = 64, 64
_MOST_RATE_HZ, _HIGHEST_HZ, _LOWEST_HZ = 5e6, 25_000.0, 20.0
_HALF_BAND_HZ = 45.0
"""Keyed carriers keep 99% of their power within this. Those of TI21 are 150 Hz apart."""
_WIDE_FROM_HZ, _WIDE_HALF_BAND_HZ = 3000.0, 200.0
"""Higher carriers, such as those of FTGS, are keyed by about ±64 Hz."""
_AC_HZ = (25.0, 50.0, 60.0, 75.0, 83.3, 100.0)
_LEAST_DC_MV = 100.0
_ALIKE = 0.4
"""A tenth of a hertz in the tone. UM71 at 2300 Hz is keyed at 17.97 Hz, and one tone of TVM 300 is 18 Hz."""
_OVER_FLOOR = 10.0
_LEAST_SHARE = 0.02
"""A carrier is listed if its level is this share of the strongest on its channel."""


@dataclass(frozen=True)
class _Carrier:
    channel: int
    carrier_hz: float
    rms_mv: float
    """With the track clear: the level that a quarter of the windows exceed."""
    shift_hz: float | None
    tone_hz: float | None


class CarrierSurvey:
    """Keeps the spectra of windows that are spread evenly over the recording."""

    def __init__(self, stream: Stream, units: Sequence[str]) -> None:
        self._stream, self._units = stream, units
        self._length = round(_WINDOW_S * stream.rate_hz)
        self._able = stream.channels <= _MOST_CHANNELS and 2 * _LOWEST_HZ < stream.rate_hz <= _MOST_RATE_HZ
        self._pieces: list[NDArray[np.float32]] = []
        self._longest: list[NDArray[np.float32]] = []
        self._spectra: list[NDArray[np.complex64]] = []
        self._means_mv: list[_Floats] = []
        self._next, self._count, self._stride, self._window = 0, 0, 1, self._length
        self._most = max(4, _MOST_WINDOWS // max(1, stream.channels // 4))

    def see(self, block: Block) -> None:
        if not self._able:
            return
        if block.first_sample != self._next:
            self._longest, self._pieces = max(self._longest, self._pieces, key=_rows), []
        self._next = block.end_sample
        self._pieces.append(block.samples)
        while _rows(self._pieces) >= self._length:
            samples = np.concatenate(self._pieces) if len(self._pieces) > 1 else self._pieces[0]
            self._pieces = [samples[self._length :]]
            if self._count % self._stride == 0:
                self._keep(samples[: self._length])
            self._count += 1
            if len(self._spectra) >= self._most:
                self._spectra, self._means_mv, self._stride = self._spectra[::2], self._means_mv[::2], 2 * self._stride

    def finding(self) -> Finding:
        if not self._able:
            return Finding()
        if not self._spectra:
            longest = max(self._longest, self._pieces, key=_rows)
            if _rows(longest) < _LEAST_S * self._stream.rate_hz:
                return Finding(notes=["The recording is too short for any result of a track-circuit criterion."])
            self._keep(np.concatenate(longest))
        spectra, bin_hz = np.array(self._spectra), self._stream.rate_hz / self._window
        volts = [k for k in range(self._stream.channels) if self._units[k] in ("V", "")]
        found = [_carriers_of(k, spectra[:, :, k], bin_hz) for k in volts]
        own = [carriers[0] for carriers in found if carriers]
        steady_mv = np.quantile(np.abs(self._means_mv), 0.75, axis=0)
        direct = [k for k in volts if steady_mv[k] > max(_LEAST_DC_MV, *(2 * one.rms_mv for one in own), 0)]
        if direct and not any(one.tone_hz for one in own):
            carriers = [asdict(_Carrier(k, 0.0, float(f"{steady_mv[k]:.4g}"), None, None)) for k in direct]
            channels = direct if len(direct) < self._stream.channels else []
            return Finding("track-circuit", {"system": "dc"}, channels, {"carriers": carriers, "system": "dc"})
        if not own:
            return Finding(notes=["No track-circuit carrier was found."] * bool(volts))
        # Mains hum on a spare channel is no circuit, beside a keyed carrier on another.
        system = _system_of(max(own, key=lambda one: (one.tone_hz is not None, one.rms_mv)))
        own = [one for one in own if _system_of(one) == system]
        facts = {"carriers": [asdict(one) for carriers in found for one in carriers], "system": system}
        if system is None:
            return Finding(
                facts=facts,
                notes=[
                    "No known system of track circuits has such a carrier. If it is one, set system=fsk and carrier_hz."
                ],
            )
        bands_hz = [_nominal_hz(one, system) for one in own]
        settings: dict[str, Any] = {
            "system": system,
            "carrier_hz": bands_hz[0] if len(set(bands_hz)) == 1 else bands_hz,
        }
        notes = [] if own[0].tone_hz else ["No keying tone was found, so only the frequency suggests the system."]
        notes += ["Hum from the mains looks the same as an ac circuit."] * (system == "ac")
        channels = [one.channel for one in own] if len(own) < self._stream.channels else []
        if channels and self._stream.sides:
            del settings["carrier_hz"]
        return Finding("track-circuit", settings, channels, facts, notes)

    def _keep(self, samples: NDArray[np.float32]) -> None:
        self._window = len(samples)
        samples = np.nan_to_num(samples, posinf=0, neginf=0).astype(np.float64)
        taper = _taper(len(samples))
        self._means_mv.append(1000 * samples.mean(axis=0))
        spectrum = np.fft.rfft((samples - samples.mean(axis=0)) * taper[:, None], axis=0)
        # So that the squares of the bins add up to the mean square, in mV².
        spectrum *= 1000 * np.sqrt(2 / (len(samples) * (taper**2).sum()))
        self._spectra.append(spectrum[: round(_HIGHEST_HZ * len(samples) / self._stream.rate_hz)].astype(np.complex64))


def _rows(pieces: list[NDArray[np.float32]]) -> int:
    return sum(map(len, pieces))


def _taper(length: int) -> _Floats:
    """Flat in the middle, where the keying is read, with a raised cosine over a tenth at each end."""
    edge = np.minimum(np.arange(length) + 0.5, np.arange(length)[::-1] + 0.5) / (0.1 * length)
    return np.asarray(np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2)


def _carriers_of(channel: int, spectra: NDArray[np.complex64], bin_hz: float) -> list[_Carrier]:
    """From windows × bins. The circuit's own carrier is first: the strongest, but any keyed one before hum."""
    powers = np.abs(spectra).astype(np.float64) ** 2
    left, found = powers.mean(axis=0), list[_Carrier]()
    floor = np.copy(left)
    left[: round(_LOWEST_HZ / bin_hz)] = 0
    for _ in range(12):
        peak = int(left.argmax())
        # Power-frequency carriers are steady, and lie 25 Hz apart.
        peak_hz = peak * bin_hz
        half_hz = 8.0 if peak_hz < 600 else _HALF_BAND_HZ if peak_hz < _WIDE_FROM_HZ else _WIDE_HALF_BAND_HZ
        half = max(2, round(half_hz / bin_hz))
        centre = float(peak)
        for _ in range(3):
            band = slice(max(1, round(centre) - half), round(centre) + half + 1)
            centre = float(np.average(np.arange(len(left))[band], weights=left[band] + 1e-300))
        around = np.median(floor[max(0, peak - 8 * half) : peak + 8 * half])
        stands_out = left[band].mean() > _OVER_FLOOR * around and left[peak] > 1e-6
        left[max(0, min(band.start, peak) - half // 2) : max(band.stop, peak) + half // 2] = 0
        sideband = any(abs(one.carrier_hz - centre * bin_hz) < 2.5 * half_hz for one in found)
        if sideband or not stands_out:
            continue
        levels_mv = np.sqrt(powers[:, band].sum(axis=1))
        window = int(np.argsort(levels_mv)[3 * len(levels_mv) // 4])
        if not found or levels_mv[window] > _LEAST_SHARE * max(one.rms_mv for one in found):
            carrier_hz, shift_hz, tone_hz = _keying(
                spectra[window], round(centre), 3 * half // 2 if half * bin_hz > 20 else half, bin_hz
            )
            found.append(_Carrier(channel, carrier_hz, float(f"{levels_mv[window]:.4g}"), shift_hz, tone_hz))
    strongest_mv = max((one.rms_mv for one in found), default=0.0)
    found = [one for one in found if one.rms_mv > _LEAST_SHARE * strongest_mv]
    return sorted(found, key=lambda one: (one.tone_hz is None or one.rms_mv < 0.2 * strongest_mv, -one.rms_mv))[:6]


def _keying(spectrum: NDArray[np.complex64], centre: int, half: int, bin_hz: float) -> tuple[float, Any, Any]:
    """The carrier, and its shift and tone if it is keyed, from how the phase of its band turns."""
    first, size = max(0, centre - half), 16 * half
    phasor = np.fft.ifft(spectrum[first : centre + half + 1], size)[size // 10 : -size // 10]
    time_s = np.arange(len(phasor)) / (size * bin_hz)
    cycles = np.unwrap(np.angle(phasor)) / (2 * np.pi)
    slope_hz = np.polyfit(time_s, cycles, 1)[0]
    carrier_hz, away_hz = round(float(first * bin_hz + slope_hz), 1), np.diff(cycles) / time_s[1] - slope_hz
    taper = np.hanning(len(away_hz))
    swing_hz = np.abs(np.fft.rfft(away_hz * taper, 16 * size)) * 2 / taper.sum()
    tones_hz = np.fft.rfftfreq(16 * size, time_s[1])
    best = int(np.argmax(swing_hz * (tones_hz > 3)))
    # Keying by ±shift makes the frequency a square wave, whose first harmonic is 4 / π × shift.
    shift_hz = float(swing_hz[best] * np.pi / 4)
    if shift_hz < 3 or swing_hz[best] ** 2 / 2 < 0.5 * away_hz.var():
        return carrier_hz, None, None
    return carrier_hz, float(round(shift_hz)), round(float(tones_hz[best]), 1)


def _system_of(carrier: _Carrier) -> str | None:
    """The system that fits best. Where two fit alike, the first in the table is the more common."""
    misfits = {}
    for name, system in SYSTEMS.items():
        band_hz = system.band_of(carrier.carrier_hz)
        misfit = min(abs(band_hz + offset_hz - carrier.carrier_hz) for offset_hz in system.offsets_hz) / 2
        if carrier.tone_hz and carrier.shift_hz:
            misfit += min(abs(tone_hz - carrier.tone_hz) for tone_hz in system.tones_hz(band_hz)) / 0.3
            misfit += abs(system.shift_hz - carrier.shift_hz) / 3
        misfits[name] = misfit
    best = next(name for name, misfit in misfits.items() if misfit < min(misfits.values()) + _ALIKE)
    if misfits[best] < 3:
        return best
    if carrier.carrier_hz > (300 if carrier.tone_hz else _WIDE_FROM_HZ):
        return "fsk"
    return "ac" if 24.5 < carrier.carrier_hz < 125 else None


def _nominal_hz(carrier: _Carrier, system: Any) -> float:
    bands_hz = SYSTEMS[system].bands_hz if system in SYSTEMS else _AC_HZ
    near = [hz for hz in bands_hz if abs(hz - carrier.carrier_hz) < (1 if system == "ac" else 6)]
    hz = near[0] if near else carrier.carrier_hz
    return int(hz) if hz % 1 == 0 else round(hz, 2)

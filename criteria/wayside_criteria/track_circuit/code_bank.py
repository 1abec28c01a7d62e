"""Recognising a carrier's keying, by matching it against every code and against what is no code."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from wayside.families.track_circuit.systems import System
from wayside_criteria.track_circuit.filter_bank import FRAME_HZ, frame_size

FRAMES = 96
"""What half a second of signal gives, once the filter has filled."""

_PHASES = 16
_PIECES = 6
_LEADERS = 4
_STEADY_HZ = np.arange(-20, 20, 0.25)
_MARGIN = 10.0
"""The log-likelihood ratio that it takes to doubt a code."""
_CARRIER_TOLERANCE_HZ = 0.45
"""A sixth of the distance between two carriers, and more than a converter's clock adds."""
_LEAST_FIT, _EARLY_FIT = 0.4, 0.97


@dataclass(frozen=True)
class Reading:
    state: Literal["valid", "missing", "invalid", "unknown"]
    carrier_hz: float | None = None
    tone_hz: float | None = None


def keyed(
    time_s: NDArray[np.float64], offset_hz: float, shift_hz: float, tone_hz: float, phases: int = _PHASES
) -> NDArray[np.complex128]:
    """Phases of the keying × time. Square keying of the frequency adds a triangle to the phase."""
    cycles = tone_hz * time_s + np.arange(phases)[:, None] / phases
    return np.asarray(np.exp(2j * np.pi * (offset_hz * time_s + shift_hz / tone_hz * np.abs(cycles % 1 - 0.5))))


class CodeBank:
    """A maximum-likelihood decoder for one band. Its rows are the codes, then false tones, then steady tones."""

    def __init__(self, system: System, band_hz: float, centre_hz: float, rate_hz: float) -> None:
        time_s = np.arange(FRAMES) * frame_size(rate_hz) / rate_hz
        tones_hz = system.tones_hz(band_hz)
        carriers_hz = [round(band_hz + offset_hz, 1) for offset_hz in system.offsets_hz]
        self._codes = [Reading("valid", carrier, tone) for carrier in carriers_hz for tone in tones_hz]
        self._time_s, self._carriers_hz = time_s, carriers_hz
        self._keyings = [
            (carrier_hz - centre_hz, system.shift_hz, tone_hz)
            for tones in (tones_hz, _false_tones_hz(tones_hz))
            for carrier_hz in carriers_hz
            for tone_hz in tones
        ]
        rows = [keyed(time_s, *keying) for keying in self._keyings]
        rows.append(np.exp(2j * np.pi * np.outer(_STEADY_HZ + band_hz - centre_hz, time_s)))
        self._bank = np.ascontiguousarray(np.concatenate(rows).conj().T / np.sqrt(FRAMES), np.complex64)

    def read(self, signal: NDArray[np.complex64], before: Reading) -> tuple[Reading, float]:
        """What these frames hold, and the share of their power that it explains. `before` wins a close contest."""
        total = float(np.vdot(signal, signal).real)
        explained = self._explained(signal, total)
        codes, best = explained[: len(self._codes)], float(explained.max())
        margin = _MARGIN * max(total - best, 0) / FRAMES * FRAME_HZ / 150
        code = int(codes.argmax())
        if before in self._codes and codes[self._codes.index(before)] > codes[code] - margin / 2:
            code = self._codes.index(before)
        if best < _LEAST_FIT * total:
            reading = Reading("invalid")
        elif explained[-1] >= max(codes.max(), best - margin):
            reading = Reading("missing")
        else:
            reading = self._codes[code] if codes.max() >= best - margin else Reading("invalid")
        if reading.state == "valid" and len(self._carriers_hz) > 1:
            reading = self._on_its_carrier(signal, code)
        return reading, best / total

    def _on_its_carrier(self, signal: NDArray[np.complex64], code: int) -> Reading:
        """Two carriers of a band are 2.7 Hz apart, so the frequency is measured: it is how fast the match turns."""
        shapes = self._bank[:, code * _PHASES : (code + 1) * _PHASES]
        pieces = (signal[:, None] * shapes).reshape(_PIECES, -1, _PHASES).sum(axis=1)
        turned_rad = np.unwrap(np.angle(pieces[:, np.abs(pieces).sum(axis=0).argmax()]))
        middles_s = self._time_s.reshape(_PIECES, -1).mean(axis=1)
        slope, start = np.polyfit(middles_s, turned_rad, 1)
        doubt_hz = np.std(turned_rad - start - slope * middles_s) / (np.pi * self._time_s[-1] / 6)
        reading = self._codes[code]
        measured_hz = (reading.carrier_hz or 0) + slope / (2 * np.pi)
        nearest_hz = min(self._carriers_hz, key=lambda hz: abs(hz - measured_hz))
        is_valid = abs(nearest_hz - measured_hz) < _CARRIER_TOLERANCE_HZ + doubt_hz
        return Reading("valid", nearest_hz, reading.tone_hz) if is_valid else Reading("invalid")

    def read_early(self, signal: NDArray[np.complex64]) -> Reading | None:
        """A code, if fewer frames than a whole window leave no doubt of it."""
        total = float(np.vdot(signal, signal).real)
        explained = self._by_keying(np.square(np.abs(signal @ self._bank[: len(signal)])) * FRAMES / len(signal))
        # The bank's steps of phase leave more than a clean signal's noise, so the leaders are matched more finely.
        for row in np.argsort(explained[:-1])[-_LEADERS:]:
            shapes = keyed(self._time_s[: len(signal)], *self._keyings[int(row)], phases=4 * _PHASES)
            explained[row] = np.abs(shapes @ signal.conj()).max() ** 2 / len(signal)
        second, best = np.sort(explained[: len(self._codes)], axis=None).take([-2, -1], mode="wrap")
        rival = max(explained[-1], second if len(self._codes) > 1 else 0)
        certain = best > _EARLY_FIT * total and best - rival > 2 * _MARGIN * (total - best) / len(signal)
        return self._codes[int(explained.argmax())] if certain and best == explained.max() else None

    def _explained(self, signal: NDArray[np.complex64], total: float) -> NDArray[np.float32]:
        """The energy that each keying explains.

        Phase jumps, or a carrier that is off its frequency, spoil a match over the whole window. Then pieces of it
        are matched, each with a phase of its own.
        """
        pieces = (signal.reshape(_PIECES, 1, -1) @ self._bank.reshape(_PIECES, FRAMES // _PIECES, -1))[:, 0]
        energy = np.square(np.abs(pieces.sum(axis=0)))
        if energy.max() < 0.95 * total:
            in_pieces = _PIECES * np.square(np.abs(pieces)).sum(axis=0)
            gain = in_pieces.max() - energy.max()
            if gain > 2 * _MARGIN * (total - in_pieces.max()) / FRAMES:
                energy = in_pieces
        return self._by_keying(energy)

    def _by_keying(self, energy: NDArray[np.float32]) -> NDArray[np.float32]:
        """The best of each keying's phases, and lastly the best steady tone."""
        split = len(self._keyings) * _PHASES
        return np.asarray(np.append(energy[:split].reshape(-1, _PHASES).max(axis=1), energy[split:].max()))


def _false_tones_hz(tones_hz: tuple[float, ...]) -> list[float]:
    """Tones from 3 to 40 Hz that are no code: those halfway between two codes, and a grid outside them."""
    between = (np.array(tones_hz[1:]) + tones_hz[:-1]) / 2
    step_hz = 1.1
    below, above = np.arange(tones_hz[0] - step_hz, 3, -step_hz), np.arange(tones_hz[-1] + step_hz, 40, step_hz)
    return [*below, *between, *above]

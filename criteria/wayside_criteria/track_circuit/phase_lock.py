"""Measuring the part of the third harmonic that is locked to the carrier."""

import numpy as np
from numpy.typing import NDArray

from wayside_criteria.track_circuit.filter_bank import frame_size, response

Spectra = NDArray[np.complex64]

_BAND_HZ = 70.0
_LINE = 11.0
"""A bin this many times the mean power is a steady tone. Noise alone passes it in one window of 500."""
_BURST = 8.0
_HANN_BINS = 35 / 18
"""How many neighbouring bins of a Hann window count as one independent bin."""
_ROUNDS = 3
_TINY = np.float32(1e-12)


def template(carrier: Spectra) -> Spectra:
    """|z| exp(3j arg z): the shape of any harmonic that this carrier makes."""
    return np.asarray(carrier * carrier * carrier / (_power(carrier) + _TINY))


class PhaseLock:
    """Fits harmonic = ratio × template + noise, in each row.

    In white noise the best fit is a plain correlation. A traction line is one narrow peak, while a keyed harmonic is
    several, so where the residue has peaks the fit is repeated with each bin weighted by 1 / its residual power.
    """

    def __init__(self, rate_hz: float, frames: int) -> None:
        bin_hz = rate_hz / frame_size(rate_hz) / frames
        edge = int(_BAND_HZ / bin_hz)
        self._bins = np.arange(-edge, edge + 1)
        self._whiten = (1 / response(self._bins * bin_hz, rate_hz)).astype(np.float32)

    def threshold(self, chance: float) -> float:
        """The |ratio|² / variance that noise exceeds with this chance: an F-test, since the noise is measured too."""
        freedom = len(self._bins) - 1
        return float(freedom * (chance ** (-1 / freedom) - 1))

    def fit(self, harmonic: Spectra, shape: Spectra) -> tuple[Spectra, NDArray[np.float32]]:
        """From two arrays of rows × frames to each row's ratio, and its variance."""
        both = np.array([harmonic, shape]) * _burst_weights(harmonic, shape)
        seen, wanted = np.fft.fft(both).take(self._bins, axis=2)
        seen *= self._whiten
        energy = _power(wanted).sum(axis=1) + _TINY
        ratio = np.vecdot(wanted, seen) / energy
        residue = _power(seen - ratio[:, None] * wanted)
        noise = residue.sum(axis=1) / (len(self._bins) - 1)
        variance = noise / energy
        lined = residue.max(axis=1) > _LINE * noise
        if lined.any():
            ratio[lined], variance[lined] = _fit_between_lines(_hann(seen[lined]), _hann(wanted[lined]))
        return ratio, variance


def _burst_weights(harmonic: Spectra, shape: Spectra) -> NDArray[np.float32]:
    """1 for each frame, or less in a burst such as an arc, which is loud and does not follow the template."""
    ratio = np.vecdot(shape, harmonic) / (np.vecdot(shape, shape).real + _TINY)
    power = _power(harmonic - ratio[:, None] * shape)
    limit = _BURST * _typical(power)
    return np.asarray(limit / np.maximum(power, limit))


def _fit_between_lines(seen: Spectra, wanted: Spectra) -> tuple[Spectra, NDArray[np.float32]]:
    """Starts from a ratio of 0, so that a tone on one of the template's peaks is never taken for a harmonic."""
    products, energies = seen * wanted.conj(), _power(wanted)
    residue = _power(seen)
    for _ in range(_ROUNDS):
        floor = _typical(residue)
        residue[:, 1:-1] = (residue[:, :-2] + residue[:, 1:-1] + residue[:, 2:]) / 3
        weights = 1 / np.where(residue > 3 * floor, residue, 1.2 * floor)
        information = np.vecdot(weights, energies) + _TINY
        ratio = (weights * products).sum(axis=1) / information
        residue = _power(seen - ratio[:, None] * wanted)
    return ratio, _HANN_BINS / information


def _typical(power: NDArray[np.float32]) -> NDArray[np.float32]:
    """The mean power of Gaussian noise in each row, from its median."""
    middle = power.shape[1] // 2
    return np.asarray(np.partition(power, middle, axis=1)[:, middle, None] / np.float32(np.log(2)) + _TINY)


def _hann(spectra: Spectra) -> Spectra:
    return np.asarray(2 * spectra[:, 1:-1] - spectra[:, :-2] - spectra[:, 2:])


def _power(values: Spectra) -> NDArray[np.float32]:
    return np.asarray(np.square(np.abs(values)))

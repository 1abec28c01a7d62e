"""Measuring the part of the third harmonic that is locked to the carrier."""

import numpy as np
from numpy.typing import NDArray

from wayside_criteria.track_circuit.filter_bank import frame_size, response
from wayside_criteria.track_circuit.front_end import FRAMES_PER_TICK

Spectra = NDArray[np.complex64]

_BAND_HZ = 70.0
_LINE = 11.0
"""A bin this many times the mean power is a steady tone. Noise alone passes it in one window of 500."""
_ARC = 8.0
_PURE = 0.75
"""Traction lines cannot make more than about half of a stretch's power match a keyed template."""
_FREEDOM_OF_STRETCH = 30
_HANN_BINS = 35 / 18
"""How many neighbouring bins of a Hann window count as one independent bin."""
_DISTRUST = (0.3, 0.3, 0.0)
_TINY = np.float32(1e-12)


def template(carrier: Spectra) -> Spectra:
    """|z| exp(3j arg z): the shape of any harmonic that this carrier makes."""
    return np.asarray(carrier * carrier * carrier / (_power(carrier) + _TINY))


class PhaseLock:
    """Fits harmonic = ratio × template + noise, in each row.

    In white noise the best fit is a plain correlation. A traction line is one narrow peak, while a keyed harmonic is
    several, so where the residue has peaks the fit is repeated with each bin weighted by 1 / its residual power.
    A strong harmonic that comes and goes leaves peaks too; it is found in the 0.2 s that it fills.
    """

    def __init__(self, rate_hz: float, frames: int) -> None:
        bin_hz = rate_hz / frame_size(rate_hz) / frames
        edge = int(_BAND_HZ / bin_hz)
        self._bins = np.arange(-edge, edge + 1)
        self._whiten = (1 / response(self._bins.astype(float) * bin_hz, rate_hz)).astype(np.float32)

    def threshold(self, chance: float) -> float:
        """The |ratio|² / variance that noise exceeds with this chance: an F-test, since the noise is measured too."""
        freedom = len(self._bins) - 1
        return float(freedom * (chance ** (-1 / freedom) - 1))

    def fit(self, harmonic: Spectra, shape: Spectra, expected: Spectra) -> tuple[Spectra, NDArray[np.float32]]:
        """From two arrays of rows × frames, and the ratio expected in each row, to its ratio and its variance."""
        pieces = shape.reshape(len(shape), -1, FRAMES_PER_TICK)
        excess = harmonic.reshape(pieces.shape) - expected[:, None, None] * pieces
        products, energies = np.vecdot(pieces, excess), np.vecdot(pieces, pieces).real + _TINY
        residue = _power(excess - (products / energies)[..., None] * pieces).reshape(shape.shape)
        ratio, variance = self._fit_window(np.array([harmonic, shape]) * _arc_weights(residue), expected)
        brief, brief_variance, share = _best_stretch(products, energies, np.vecdot(excess, excess).real)
        better = (share > _PURE) & (_power(brief) * variance > _power(ratio) * brief_variance)
        # A stretch is not corrected for the filter's droop, which leaves up to a tenth of the expected ratio.
        better &= np.abs(brief) > 0.3 * np.abs(expected)
        return expected + np.where(better, brief, ratio), np.where(better, brief_variance, variance)

    def _fit_window(self, both: Spectra, expected: Spectra) -> tuple[Spectra, NDArray[np.float32]]:
        seen, wanted = np.fft.fft(both).take(self._bins, axis=2)
        seen = seen * self._whiten - expected[:, None] * wanted
        energy = _power(wanted).sum(axis=1) + _TINY
        ratio = np.vecdot(wanted, seen) / energy
        residue = _power(seen - ratio[:, None] * wanted)
        noise = residue.sum(axis=1) / (len(self._bins) - 1)
        variance = noise / energy
        lined = residue.max(axis=1) > _LINE * noise
        if lined.any():
            ratio[lined], variance[lined] = _fit_between_lines(_hann(seen[lined]), _hann(wanted[lined]), ratio[lined])
        return ratio, variance


def _arc_weights(residue: NDArray[np.float32]) -> NDArray[np.float32]:
    """1 for each frame, or less in an arc, which is loud and does not follow the template."""
    limit = _ARC * _typical(residue)
    return np.asarray(limit / np.maximum(residue, limit))


def _best_stretch(
    products: Spectra, energies: NDArray[np.float32], totals: NDArray[np.float32]
) -> tuple[Spectra, NDArray[np.float32], NDArray[np.float32]]:
    """From sums over rows × ticks: the two ticks that are most purely the template. Gives their ratio, its
    variance, and the share of their power that it explains."""
    products = products[:, 1:] + products[:, :-1]
    energies, totals = energies[:, 1:] + energies[:, :-1], totals[:, 1:] + totals[:, :-1]
    shares = _power(products) / (energies * totals + _TINY)
    best = np.arange(len(shares)), shares.argmax(axis=1)
    variance = (1 - shares[best]) * totals[best] / (energies[best] * _FREEDOM_OF_STRETCH)
    return np.asarray(products[best] / energies[best]), np.maximum(variance, 0), shares[best]


def _fit_between_lines(seen: Spectra, wanted: Spectra, ratio: Spectra) -> tuple[Spectra, NDArray[np.float32]]:
    """The residue starts from no excess, so that a tone on one of the template's peaks is not taken for a harmonic.

    Interference beside the carrier gives the template small peaks that no harmonic has, and their silence would
    outvote a strong harmonic. So the first rounds distrust whatever is small beside the fit so far.
    """
    products, energies = seen * wanted.conj(), _power(wanted)
    greatest = energies.max(axis=1)
    for turn, distrust in enumerate(_DISTRUST):
        residue = _power(seen - ratio[:, None] * wanted if turn else seen)
        if turn != 1:
            floor = _typical(residue)
        residue[:, 1:-1] = (residue[:, :-2] + residue[:, 1:-1] + residue[:, 2:]) / 3
        noise = np.where(residue > 3 * floor, residue, 1.2 * floor)
        weights = 1 / (noise + (distrust * _power(ratio) * greatest)[:, None])
        information = np.vecdot(weights, energies) + _TINY
        ratio = np.vecdot(weights, products) / information
    return ratio, _HANN_BINS / information


def _typical(power: NDArray[np.float32]) -> NDArray[np.float32]:
    """The mean power of Gaussian noise in each row, from its median."""
    middle = power.shape[1] // 2
    return np.asarray(np.partition(power, middle, axis=1)[:, middle, None] / np.float32(np.log(2)) + _TINY)


def _hann(spectra: Spectra) -> Spectra:
    return np.asarray(2 * spectra[:, 1:-1] - spectra[:, :-2] - spectra[:, 2:])


def _power(values: Spectra) -> NDArray[np.float32]:
    return np.asarray(np.square(np.abs(values)))

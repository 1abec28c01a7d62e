"""Finding a channel's full scale from a meter's reading of the same signal."""

import numpy as np
from numpy.typing import NDArray

from wayside import Block, InputError

_WINDOW_S = 0.5
_HALF_BAND_HZ = 50.0
_LEAST_RMS = 0.003
"""Of full scale: about -50 dB. Below it, the card's own noise and hum would spoil the result."""
_MOST_SPREAD = 0.03


def full_scale_v(recording: Block, channel: int, meter_rms_v: float, selective_hz: float | None = None) -> float:
    """The meter's volts RMS over the recording's RMS in units of full scale, which is the peak volts at full scale."""
    if recording.clipped[:, channel].any():
        raise InputError(f"channel {channel} clips. Lower the card's gain or use a larger divider, and try again.")
    levels = _levels(recording.samples[:, channel], recording.rate_hz, selective_hz)
    rms = float(np.sqrt(np.mean(levels**2)))
    if rms < _LEAST_RMS:
        band = f" near {selective_hz:g} Hz" if selective_hz else ""
        raise InputError(
            f"channel {channel} has almost no signal{band} ({100 * rms:.2g}% of full scale). "
            "Check its wiring and the card's gain, and that the track is clear."
        )
    if np.ptp(levels) > _MOST_SPREAD * rms:
        raise InputError(
            f"the level on channel {channel} moved by {100 * np.ptp(levels) / rms:.0f}% while it was measured. "
            "Wait until no train is near, switch off the card's automatic gain, and try again."
        )
    return meter_rms_v / rms


def _levels(samples: NDArray[np.float32], rate_hz: float, selective_hz: float | None) -> NDArray[np.float64]:
    """The RMS of each window, without the direct voltage, as a meter on its AC range shows it."""
    size = round(_WINDOW_S * rate_hz)
    windows = samples[: len(samples) // size * size].reshape(-1, size).astype(np.float64)
    taper = np.hanning(size)
    spectrum = np.fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * taper)
    if selective_hz is not None:
        spectrum = spectrum[:, np.abs(np.fft.rfftfreq(size, 1 / rate_hz) - selective_hz) <= _HALF_BAND_HZ]
    levels: NDArray[np.float64] = np.sqrt(2 * np.sum(np.abs(spectrum) ** 2, axis=1) / (size * np.sum(taper**2)))
    return levels

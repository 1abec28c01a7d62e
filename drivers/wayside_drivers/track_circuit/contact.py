"""A wheel on a film, as a non-linear load on the emitter."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

KNEE_V = {"rust": 0.3, "leaves": 3.0}


def harmonic_v(residual_v: NDArray[np.float64], clear_v: float, knee_v: float) -> NDArray[np.float64]:
    """The third harmonic across a contact that leaves this residual. Both are RMS; negative is in antiphase."""
    return np.asarray(np.interp(residual_v, *_harmonics(clear_v, knee_v)))


@lru_cache(maxsize=256)
def _harmonics(clear_v: float, knee_v: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The first and third harmonics of v, from a thin film to a thick one.

    Current tunnels through the film as i = (knee / R) sinh(v / knee), and the emitter drives it through the
    line's impedance Z, so e = v + (Z / R) knee sinh(v / knee) at each instant of a period of e.
    """
    peak_v = np.sqrt(2) * clear_v
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    across_v = peak_v * np.linspace(-1, 1, 801) ** 3
    tunnel_v = knee_v * np.sinh(np.clip(across_v / knee_v, -200, 200))
    least = 1e-3 * peak_v / tunnel_v[-1]
    periods = [
        np.interp(peak_v * np.cos(angles), across_v + z_over_r * tunnel_v, across_v)
        for z_over_r in np.geomspace(1e3, least, 96)
    ]
    spectrum = np.fft.rfft(periods).real * np.sqrt(2) / len(angles)
    return spectrum[:, 1], spectrum[:, 3]

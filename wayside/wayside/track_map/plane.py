"""Longitude and latitude as metres on a plane."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

_EQUATOR_M = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


class Plane:
    """Touches the WGS 84 ellipsoid amid the given points. Lengths are true to 0.02% within 100 km of there."""

    def __init__(self, points: ArrayLike, geographic: bool) -> None:
        self.geographic = geographic
        if geographic:
            self._origin = _earth_centred(np.asarray(points, dtype=float)).mean(axis=0)
            x, y, z = self._origin
            longitude, latitude = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y) * (1 - _ECCENTRICITY_SQUARED))
            east = [-np.sin(longitude), np.cos(longitude), 0.0]
            north = [-np.sin(latitude) * np.cos(longitude), -np.sin(latitude) * np.sin(longitude), np.cos(latitude)]
            self._axes = np.array(east) + 1j * np.array(north)

    def project(self, points: ArrayLike) -> NDArray[np.complex128]:
        """Points × 2 as east + j·north, in metres."""
        pairs = np.asarray(points, dtype=float)
        flat = (_earth_centred(pairs) - self._origin) @ self._axes if self.geographic else pairs @ np.array([1, 1j])
        return np.asarray(flat, dtype=np.complex128)


def offsets_along(line: NDArray[np.complex128]) -> NDArray[np.float64]:
    return np.concatenate([[0.0], np.cumsum(np.abs(np.diff(line)))])


def _earth_centred(points: NDArray[np.float64]) -> NDArray[np.float64]:
    longitude, latitude = np.radians(points).T
    normal_m = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    across_m = normal_m * np.cos(latitude)
    up_m = normal_m * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.stack([across_m * np.cos(longitude), across_m * np.sin(longitude), up_m], axis=1)

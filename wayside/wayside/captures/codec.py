"""Lossless compression of one array of time × columns. The first byte names the method.

Samples that are whole multiples of a converter's step are stored as FLAC, which predicts a carrier well. Anything
else is split into byte planes, of which those that shrink are deflated. The only value that does not come back bit
for bit is a negative zero among a converter's counts, which comes back as zero.
"""

import io
import struct
import zlib
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_PLANES, _FLAC, _RUNS = b"P", b"F", b"R"
_FLAC_CHANNELS = 8
_COUNTS = 2**23
"""A 24-bit converter's full scale. FLAC spends nothing on the unused bits of a coarser one."""
_PLANE = struct.Struct("<?I")
_PROBE_BYTES = 8192


def encode(array: NDArray[Any], full_scale: tuple[float, ...] | None = None) -> bytes:
    changes = _changes(array)
    if changes is not None:
        return _RUNS + struct.pack("<I", len(changes)) + changes.astype("<u4").tobytes() + _to_planes(array[changes])
    if array.dtype == np.float32 and array.shape[1] <= _FLAC_CHANNELS:
        step = np.array(full_scale or (1.0,) * array.shape[1], dtype="<f4") / np.float32(_COUNTS)
        counts = _counts(array, step)
        if counts is not None:
            return _FLAC + bytes(step.tobytes()) + _to_flac(counts)
    return _PLANES + _to_planes(array)


def decode(data: bytes, rows: int, columns: int, dtype: DTypeLike) -> NDArray[Any]:
    """The array, or a ValueError. The work is bounded by the stated shape, whatever the bytes are."""
    method, body = data[:1], memoryview(data)[1:]
    try:
        if method == _PLANES:
            return _from_planes(body, rows, columns, np.dtype(dtype))
        if method == _RUNS:
            return _from_runs(body, rows, columns, np.dtype(dtype))
        if method == _FLAC and np.dtype(dtype) == np.float32:
            return _from_flac(body, rows, columns)
    except (struct.error, zlib.error, RuntimeError) as error:
        raise ValueError(str(error)) from None
    raise ValueError(f"unknown compression {method!r}")


def _changes(array: NDArray[Any]) -> NDArray[np.intp] | None:
    """The rows that differ from the one before, if they are few, as in a relay's state."""
    bits = np.ascontiguousarray(array).view(f"u{array.itemsize}")
    differs = np.flatnonzero(bits[1:] != bits[:-1]) if (bits[:64] == bits[0]).all() else None
    if differs is None or len(differs) > len(array) // 64:
        return None
    return np.concatenate([[0], np.unique(differs // array.shape[1]) + 1])


def _from_runs(body: memoryview, rows: int, columns: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    (runs,) = struct.unpack_from("<I", body)
    starts = np.frombuffer(body, "<u4", runs, offset=4).astype(np.int64)
    lengths = np.diff(starts, append=rows)
    if not runs or starts[0] != 0 or (lengths <= 0).any():
        raise ValueError("the runs are out of order")
    return np.repeat(_from_planes(body[4 + 4 * runs :], runs, columns, dtype), lengths, axis=0)


def _counts(array: NDArray[np.float32], step: NDArray[np.float32]) -> NDArray[np.int32] | None:
    """The converter's counts, if they give back exactly these samples."""
    with np.errstate(all="ignore"):
        counts = np.rint(array / step.astype(np.float64))
        exact = (
            counts.min() >= -_COUNTS and counts.max() < _COUNTS and (counts.astype(np.float32) * step == array).all()
        )
    return counts.astype(np.int32) if exact else None


def _to_flac(counts: NDArray[np.int32]) -> bytes:
    import soundfile

    file = io.BytesIO()
    # The rate is in the capture's header: FLAC allows only whole ones.
    soundfile.write(file, counts << 8, 48000, format="FLAC", subtype="PCM_24")
    return file.getvalue()


def _from_flac(body: memoryview, rows: int, columns: int) -> NDArray[np.float32]:
    import soundfile

    step = np.frombuffer(body, "<f4", columns)
    flac = body[step.nbytes :]
    if bytes(flac[:4]) != b"fLaC":
        raise ValueError("the samples are not FLAC")
    samples: NDArray[np.float32]
    samples, _ = soundfile.read(io.BytesIO(flac), frames=rows, dtype="float32", always_2d=True)
    if samples.shape != (rows, columns):
        raise ValueError(f"expected {rows} × {columns} samples, found {samples.shape[0]} × {samples.shape[1]}")
    samples *= step * np.float32(_COUNTS)
    return samples


def _to_planes(array: NDArray[Any]) -> bytes:
    little = np.ascontiguousarray(array, dtype=array.dtype.newbyteorder("<"))
    parts = []
    for plane in little.view(np.uint8).reshape(-1, array.itemsize).T:
        data = plane.tobytes()
        probes = (data[:_PROBE_BYTES], data[-_PROBE_BYTES:])
        deflated = any(len(zlib.compress(probe, 1)) < 0.9 * len(probe) for probe in probes)
        if deflated:
            deflater = zlib.compressobj(1, strategy=zlib.Z_RLE)
            data = deflater.compress(data) + deflater.flush()
        parts += [_PLANE.pack(deflated, len(data)), data]
    return b"".join(parts)


def _from_planes(body: memoryview, rows: int, columns: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    values = np.empty((rows * columns, dtype.itemsize), dtype=np.uint8)
    for index in range(dtype.itemsize):
        deflated, size = _PLANE.unpack_from(body)
        stored, body = body[_PLANE.size : _PLANE.size + size], body[_PLANE.size + size :]
        plane = zlib.decompressobj().decompress(stored, len(values) + 1) if deflated else stored
        if len(plane) != len(values):
            raise ValueError(f"expected {len(values)} values, found {len(plane)}")
        values[:, index] = np.frombuffer(plane, np.uint8)
    return values.view(dtype.newbyteorder("<")).reshape(rows, columns)

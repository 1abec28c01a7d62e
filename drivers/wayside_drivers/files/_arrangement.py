"""Files on one clock: which are tracks of one take, where each begins, and how much of it repeats another.

Files may:

- leave a hole between them: The hole is a gap, in which every state is `unknown`.
- overlap, or repeat each other: Each sample is read once, with a warning.
- cover the same time with other samples, or differ only by `Tr1`, `Tr2` or `CH1`, `CH2` in their names: They are the
  channels of one take.
- state no time: They are joined in your order, or in the order of their names in a folder, with a warning.
- include one that cannot be read: In a folder of dated files it is left out, with a warning, and becomes a gap.
  Otherwise Wayside stops.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest

import numpy as np
from numpy.typing import NDArray

from wayside import Block, Gap, InputError, Stream
from wayside_drivers.files.reader import Reader

log = logging.getLogger(__name__)

_JITTER_S = 0.002
"""Files whose stated times are this close to touching count as continuous."""
_TRACK = re.compile(r"(?i)(?:(?<![a-z])tr|(?<![a-z])ch(?:an(?:nel)?)?)[_ -]?(?:\d+|[LR])(?![a-z\d])")
_MOST_WARNINGS = 10


@dataclass(frozen=True)
class Part:
    reader: Reader
    offset: int
    """The recording's index of the file's first sample."""
    skip: int = 0
    """How many of its first samples an earlier file holds."""


class Tracks(Reader):
    """Files that were recorded together, as the channels of one."""

    def __init__(self, tracks: Sequence[Reader]) -> None:
        first = tracks[0]
        super().__init__(first.path, first.options)
        self._tracks, self.length = tracks, max(track.length for track in tracks)
        self.format, self.start, self.offset_s = first.format, first.start, first.offset_s
        self.rate_doubt = first.rate_doubt
        names = [name for track in tracks for name in track.names or [""] * track.stream.channels]
        stems = [track.path.stem for track in tracks for _ in range(track.stream.channels)]
        self.names = tuple(names if all(names) and len(set(names)) == len(names) else stems)
        self.units = tuple(unit for track in tracks for unit in track.units or [""] * track.stream.channels)
        self.notes = (*first.notes, f"Tracks of one take are channels: {', '.join(one.path.name for one in tracks)}.")
        scales = [scale for track in tracks for scale in track.stream.full_scale or ()]
        full_scale = tuple(scales) if len(scales) == len(names) else None
        self.stream = replace(first.stream, channels=len(names), full_scale=full_scale)

    def blocks(self, size: int) -> Iterator[Block | Gap]:
        """Where one track has no samples and another has, its channels are NaN."""
        step = size * max(1, 2**16 // size)
        in_gap = False
        for count, pieces in enumerate(
            zip(*(_filled(track, self.length, step) for track in self._tracks), strict=True)
        ):
            samples = np.hstack(pieces)
            present = ~np.isnan(samples).all(axis=1)
            edges = [0, *(np.flatnonzero(np.diff(present)) + 1).tolist(), len(samples)]
            for start, stop in pairwise(edges):
                if not present[start] and not in_gap:
                    yield Gap(count * step + start, f"no track of {self.path.name} has samples here")
                in_gap = not present[start]
                for at in () if in_gap else range(start, stop, size):
                    piece = samples[at : min(at + size, stop)]
                    yield Block(piece, self.stream.rate_hz, count * step + at, full_scale=self.stream.full_scale)


def _filled(reader: Reader, length: int, step: int) -> Iterator[NDArray[np.float32]]:
    """Pieces of exactly `step` samples up to `length`, with NaN in the gaps."""
    blocks = (item for item in reader.blocks(step) if isinstance(item, Block))
    block = next(blocks, None)
    for start in range(0, length, step):
        piece = np.full((min(step, length - start), reader.stream.channels), np.nan, np.float32)
        while block is not None and block.first_sample < start + step:
            taken = block.samples[max(0, start - block.first_sample) : start + len(piece) - block.first_sample]
            piece[max(0, block.first_sample - start) :][: len(taken)] = taken
            if block.end_sample > start + step:
                break
            block = next(blocks, None)
        yield piece


def arrange(readers: Sequence[Reader]) -> tuple[list[Part], list[str]]:
    """The parts in order, and notes on how they were placed."""
    takes = _takes(readers)
    for take in takes[1:]:
        _require_alike(takes[0], take)
    if other := next((take for take in takes if take.names != takes[0].names), None):
        log.warning("%s and %s name their channels differently. Are they of one place?", takes[0].path, other.path)
    if len(takes) == 1:
        return [Part(takes[0], 0)], []
    times_s = _stated_times_s(takes)
    if times_s is None:
        return _end_to_end(takes), []
    order = sorted(range(len(takes)), key=lambda index: (times_s[index], -takes[index].length))
    if order != sorted(order):
        log.warning("the files are out of order, and are read in the order of their times")
    return _on_the_clock([takes[index] for index in order], [times_s[index] for index in order])


def _takes(readers: Sequence[Reader]) -> list[Reader]:
    """Files are tracks of one take if their names say so, or if they cover the same time with other samples."""
    groups: dict[object, list[Reader]] = {}
    for number, reader in enumerate(readers):
        stream, path = reader.stream, reader.path
        key: object = number
        if stream.signal is None and not stream.sides:
            if _TRACK.search(path.stem) and not reader.start:
                key = (path.parent, _TRACK.sub("", path.stem), stream.rate_hz, reader.length)
            elif reader.start:
                key = (
                    reader.start.ns,
                    reader.offset_s,
                    stream.rate_hz,
                    bool(_TRACK.search(path.stem)) or reader.length,
                )
        groups.setdefault(key, []).append(reader)
    takes: list[Reader] = []
    for group in groups.values():
        tracks: list[Reader] = []
        for reader in group:
            if twin := next((track for track in tracks if _is_a_copy(track, reader)), None):
                log.warning("%s repeats %s, and is read once", reader.path, twin.path)
            else:
                tracks.append(reader)
        takes.append(tracks[0] if len(tracks) == 1 else Tracks(tracks))
    return takes


def _is_a_copy(one: Reader, other: Reader) -> bool:
    if _TRACK.findall(one.path.stem) != _TRACK.findall(other.path.stem) or one.names != other.names:
        return False
    if (one.length, one.stream.channels) != (other.length, other.stream.channels):
        return False
    step = max(1, 2**16 // one.stream.channels)
    pairs = zip_longest(_filled(one, one.length, step), _filled(other, one.length, step))
    return all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)


def _require_alike(first: Reader, other: Reader) -> None:
    before, after = first.stream, other.stream
    if (
        abs(after.rate_hz / before.rate_hz - 1) > 1e-6 + first.rate_doubt + other.rate_doubt
        or after.channels != before.channels
        or after.sides != before.sides
    ):
        raise InputError(
            f"{other.path} ({_describe(after)}) cannot continue {first.path} ({_describe(before)}). "
            "Analyse them separately."
        )
    if any(a and b and a != b for a, b in zip(first.units, other.units, strict=False)):
        raise InputError(f"{other.path} cannot continue {first.path}: their units differ. Analyse them separately.")
    if first.names != other.names and sorted(first.names) == sorted(other.names):
        raise InputError(f"{other.path} cannot continue {first.path}: it has the channels in another order.")


def _describe(stream: Stream) -> str:
    sides = "".join(f", {side.name}" for side in stream.sides)
    return f"{stream.channels} channels at {stream.rate_hz:g} Hz{sides}"


def _stated_times_s(takes: Sequence[Reader]) -> list[float] | None:
    """From their dates; or, where a logger goes on counting from one file to the next, from that count."""
    dates = [take.start.ns for take in takes if take.start]
    counts = [take.offset_s for take in takes if take.offset_s is not None]
    if len(counts) == len(takes) and len(set(dates)) <= 1:
        spans = sorted((at_s, take.length / take.stream.rate_hz) for at_s, take in zip(counts, takes, strict=True))
        if all(later[0] - at_s > length_s / 2 for (at_s, length_s), later in pairwise(spans)):
            return counts
    return [(ns - dates[0]) / 1e9 for ns in dates] if len(dates) == len(takes) else None


def _end_to_end(takes: Sequence[Reader]) -> list[Part]:
    undated = [take for take in takes if take.start is None]
    which = "the files do not state their times" if len(undated) == len(takes) else f"{undated[0].path} states no time"
    log.warning("%s, so they are joined in order with no gap. A name such as 20260301_093000.wav dates a file.", which)
    parts = [Part(takes[0], 0)]
    for before, take in pairwise(takes):
        offset = parts[-1].offset + before.length
        if before.start and take.start:
            offset = max(
                offset, parts[-1].offset + round((take.start.ns - before.start.ns) / 1e9 * take.stream.rate_hz)
            )
        parts.append(Part(take, offset))
    return parts


def _on_the_clock(takes: Sequence[Reader], times_s: Sequence[float]) -> tuple[list[Part], list[str]]:
    rate_hz = takes[0].stream.rate_hz
    parts, end, overlaps, rounded = [Part(takes[0], 0)], takes[0].length, 0, 0
    anchor, anchor_s = 0, times_s[0]
    for take, at_s in zip(takes[1:], times_s[1:], strict=True):
        offset = anchor + round((at_s - anchor_s) * rate_hz)
        resolution_s = take.start.resolution_s if take.start else 0.0
        if abs(offset - end) <= max(1, _JITTER_S * rate_hz):
            offset = end
        elif abs(offset - end) < resolution_s * rate_hz and not _repeats(parts[-1].reader, take, end - offset):
            offset, rounded = end, rounded + 1
        # An exact time starts the count afresh, so that the converter's drift does not add up to a false gap.
        if resolution_s <= _JITTER_S:
            anchor, anchor_s = offset, at_s
        skip = min(max(0, end - offset), take.length)
        if skip and (overlaps := overlaps + 1) <= _MOST_WARNINGS:
            twice = "%s overlaps %s by %.6g s, which is read once"
            log.warning(twice, take.path, parts[-1].reader.path.name, skip / rate_hz)
        if skip < take.length:
            parts.append(Part(take, offset, skip))
            end = offset + take.length
    if overlaps > _MOST_WARNINGS:
        log.warning("%d more files overlap the one before", overlaps - _MOST_WARNINGS)
    note = f"In {rounded} places, files touch to within the last digit of their times, and are joined with no gap."
    return parts, [note] if rounded else []


def _repeats(earlier: Reader, later: Reader, count: int) -> bool:
    """Whether the later file begins with the last `count` samples of the earlier. Only the samples can tell."""
    if not 0 < count <= min(earlier.length, later.length):
        return False
    step = max(1, 2**16 // later.stream.channels)
    head, start = next(_filled(later, min(count, step), step)), earlier.length - count
    pieces = enumerate(_filled(earlier, start + len(head), step))
    tail = [piece[max(0, start - number * step) :] for number, piece in pieces if (number + 1) * step > start]
    return bool(np.ptp(head) > 0) and np.array_equal(np.concatenate(tail), head)

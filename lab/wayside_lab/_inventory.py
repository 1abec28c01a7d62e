"""What `wayside info` says of a recording, from one pass over it."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any, Protocol

import numpy as np

from wayside import Block, Gap, Stream
from wayside.family import families
from wayside_drivers.files.recording import Recording
from wayside_lab.printing import _utc_of

_MOST_GAPS = 1000
_FLAT_TOP = 3
"""This many samples in a row at a channel's extreme are a flat top."""


@dataclass(frozen=True)
class Finding:
    """What a family recognises in a recording."""

    criterion: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    channels: Sequence[int] = ()
    """The channels to run it on, if not all."""
    facts: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()


class Survey(Protocol):
    """Made from the Stream and the channels' units. A `Signal` names one."""

    def see(self, block: Block) -> None: ...

    def finding(self) -> Finding: ...


class _Ranges:
    """For each channel: its extremes, its power, and how many of its samples are missing or clipped."""

    def __init__(self, stream: Stream) -> None:
        self._known_scale = stream.full_scale is not None
        self._extremes = np.full((2, stream.channels), -np.inf)
        """The greatest value, and the greatest of the negated values."""
        self._flat = np.zeros((2, stream.channels), np.int64)
        self._squares = np.zeros(stream.channels)
        self._counts, self._clipped = np.zeros((2, stream.channels), np.int64)
        self.rows = 0

    def see(self, block: Block) -> None:
        samples = np.where(np.isfinite(block.samples), block.samples, np.nan).T.copy()
        known = np.nan_to_num(samples)
        self.rows += len(block)
        self._counts += np.count_nonzero(samples == samples, axis=1)
        self._squares += np.einsum("ct,ct->c", known, known, dtype=np.float64)
        self._clipped += np.count_nonzero(block.clipped, axis=0) if self._known_scale else 0
        for side, values in enumerate((samples, -samples)):
            extreme = np.fmax(self._extremes[side], np.fmax.reduce(values, axis=1))
            self._flat[side] *= extreme == self._extremes[side]
            self._extremes[side] = extreme
            if not self._known_scale and len(block) > _FLAT_TOP:
                # A slow peak is flat too, at a converter's resolution. A clipped one is entered at speed.
                top = values == extreme[:, None].astype(np.float32)
                entered = top[:, 1:-2] & top[:, 2:-1] & top[:, 3:]
                entered &= extreme[:, None] - values[:, :-3] > 0.02 * self._extremes.sum(axis=0).clip(0)[:, None]
                self._flat[side] += np.count_nonzero(top, axis=1) * entered.any(axis=1)

    def by_channel(self, names: Sequence[str], units: Sequence[str]) -> list[dict[str, Any]]:
        # A signal at rest sits at its extreme, so only flat tops on both sides of zero count.
        flat = (self._flat * (self._extremes > 0).all(axis=0)).sum(axis=0)
        return [
            {
                "channel": k,
                "name": names[k],
                "unit": units[k],
                "least": float(f"{-self._extremes[1, k]:.7g}") if count else None,
                "greatest": float(f"{self._extremes[0, k]:.7g}") if count else None,
                "rms": float(f"{np.sqrt(self._squares[k] / count):.7g}") if count else None,
                "missing": int(self.rows - count),
                "clipped": int((self._clipped if self._known_scale else flat)[k]),
            }
            for k, count in enumerate(self._counts)
        ]


def inventory(recording: Recording) -> dict[str, Any]:
    stream = recording.open()
    signals = [signal for family in families() for signal in family.signals if stream.signal in (None, signal.name)]
    surveys: list[Survey] = [resolve_name(one.survey)(stream, recording.units) for one in signals if one.survey]
    ranges, gaps, count, end, cause = _Ranges(stream), [], 0, 0, ""

    def note_gap(until: int) -> None:
        nonlocal count
        if until > end and (count := count + 1) <= _MOST_GAPS:
            span = {"start_s": end / stream.rate_hz, "duration_s": (until - end) / stream.rate_hz}
            gaps.append({**span, "start": _utc_of(stream, end), "cause": cause})

    for item in recording.blocks(max(1, 2**18 // stream.channels)):
        if isinstance(item, Gap):
            cause = item.cause
            continue
        note_gap(item.first_sample)
        end = item.end_sample
        ranges.see(item)
        for survey in surveys:
            survey.see(item)
    note_gap(recording.length)
    findings = [survey.finding() for survey in surveys]
    finding = next((one for one in findings if one.criterion), findings[0] if findings else Finding())
    by_channel = ranges.by_channel(recording.names, recording.units)
    return {
        "format": ", ".join(dict.fromkeys(reader.format for reader in recording.readers)),
        "files": [str(reader.path) for reader in recording.readers],
        "signal": stream.signal,
        "rate_hz": float(stream.rate_hz),
        "channels": stream.channels,
        "samples": ranges.rows,
        "length": recording.length,
        "duration_s": recording.length / stream.rate_hz,
        "start": _utc_of(stream, 0),
        "end": _utc_of(stream, recording.length),
        "names": list(recording.names),
        "units": list(recording.units),
        "spacing_m": stream.spacing_m,
        "full_scale": stream.full_scale and list(stream.full_scale),
        "side_signals": [side.name for side in stream.sides],
        "gap_count": count,
        "gaps": gaps,
        "clipped": sum(one["clipped"] for one in by_channel),
        "by_channel": by_channel,
        "carriers": [],
        "system": None,
        **finding.facts,
        "notes": [*recording.notes, *finding.notes],
        "command": _command(recording, finding),
    }


def _command(recording: Recording, finding: Finding) -> str | None:
    """`wayside analyse` with the flags that were given here, and the settings that were found."""
    if finding.criterion is None:
        return None
    given = recording.settings
    channels = given.channel
    if finding.channels and not given.relay_channels:
        channels = [channels[k] if channels else k for k in finding.channels]
    paths = [f"./{path}" if str(path).startswith("-") else str(path) for path in given.paths]
    flags: list[tuple[str, object]] = [
        ("--criterion", finding.criterion),
        *(("--set", f"{key}={str(value).replace(' ', '')}") for key, value in finding.settings.items()),
        *(("--channel", channel) for channel in channels),
        *(("--relay", f"{circuit}={relay}") for circuit, relay in given.relay_channels.items()),
        *(("--column", f"{expected}={actual}") for expected, actual in given.columns.items()),
        ("--full-scale", given.full_scale_v),
        ("--rate", given.rate_hz),
        ("--spacing", given.spacing_m),
        ("--timezone", given.timezone),
        ("--start", given.start),
    ]
    words = [str(word) for flag in flags if flag[1] is not None for word in flag]
    return shlex.join(["wayside", "analyse", *paths, *words])

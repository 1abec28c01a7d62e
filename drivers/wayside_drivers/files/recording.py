"""Files or folders, of any supported format, as one recording."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
from pydantic import Field

from wayside import Block, Gap, InputError, Stream, WaysideError
from wayside.captures.header import Origin
from wayside.errors import MissingExtraError
from wayside_drivers.driver import Driver
from wayside_drivers.files import _formats
from wayside_drivers.files._arrangement import arrange
from wayside_drivers.files._dates import Start, start_given, start_in_name, zone_named
from wayside_drivers.files._traces import same_name, unreadable
from wayside_drivers.files.reader import MOST_CHANNELS, FileOptions, Reader
from wayside_drivers.relay_channels import RelayChannels

log = logging.getLogger(__name__)


def open_reader(path: Path, options: FileOptions) -> Reader:
    """The reader for this file, chosen by its first bytes, or failing that by its name.

    A TDMS or COMTRADE file that is cut short is refused, as it may still be growing. A `Recording` reads what it holds.
    """
    reader = _open(path, options)
    if reader.cut:
        raise InputError(f"{path}: not a whole {reader.format} file: it is shorter than its header promises")
    return reader


def _open(path: Path, options: FileOptions) -> Reader:
    make = resolve_name(_formats.reader_name(path))
    try:
        reader: Reader = make(path, options)
    except WaysideError:
        raise
    except ModuleNotFoundError as error:  # A box has fewer libraries than a desk.
        raise InputError(f"{path}: reading it needs the library {error.name}, which is not installed") from None
    except Exception as error:  # Each format's library has errors of its own.
        raise unreadable(path, getattr(make, "format", "table"), error) from None
    if reader.length == 0:
        raise InputError(f"{path}: the recording is empty: it has a header but no samples")
    if reader.stream.channels > MOST_CHANNELS:
        raise InputError(f"{path}: it has {reader.stream.channels:,} channels, and the limit is {MOST_CHANNELS:,}")
    return reader


class Recording(Driver):
    """Files on the clock that they state. A hole is a gap, an overlap is read once, and tracks are channels."""

    class Settings(FileOptions):
        paths: list[Path] = Field(min_length=1)
        """The files, or folders of them. Those that state no time are joined in this order."""
        start: str | None = None
        """When the first sample was taken, such as `2026-03-01T09:30:00Z`. It replaces what the files state."""

    settings: Settings
    length: int
    """Samples from the start to the end. This and the rest are set once it is open."""
    readers: list[Reader]
    """One for each file."""
    names: tuple[str, ...]
    """For each channel. Empty where the files give none."""
    units: tuple[str, ...]
    picked: list[int] | None
    """The files' own numbers of the channels, if only some are read."""
    notes: list[str]
    """How the files were understood."""

    def open(self) -> Stream:
        zone = zone_named(self.settings.timezone)
        given = None if self.settings.start is None else start_given(self.settings.start, zone)
        self.readers = self._open_all()
        for reader in self.readers:
            if reader.start is None and reader.stream.start_ns is not None:
                reader.start = Start(reader.stream.start_ns, "its header")
            reader.start = reader.start or start_in_name(reader.path.stem, zone)
        self._parts, notes = arrange(self.readers)
        first = self._parts[0].reader
        self.length = self._parts[-1].offset + self._parts[-1].reader.length
        self.notes = [*first.notes, *notes]
        if start := given or first.start:
            self.notes.append(f"The start comes from {start.source}.")
        if start and not start.zone_known:
            log.warning(
                "%s states no time zone, so its time is taken as UTC. If it is local, give --timezone.", first.path
            )
        if first.others and not self.settings.channel:
            self.notes.append(f"Also in the file, for --channel NAME: {_listed(first.others)}.")
        self._stream = self._pick(first, replace(first.stream, start_ns=start.ns if start else None))
        return self._stream

    @property
    def origin(self) -> Origin:
        """What the first file says of its site: the criteria's settings there, and what they had learnt."""
        origin = self._parts[0].reader.origin
        # Those are by channel, so they would fit others than they were meant for.
        return origin if self.picked is None else origin.model_copy(update={"states": {}, "settings": {}})

    def blocks(self, size: int) -> Iterator[Block | Gap]:
        if self._relays:
            self._relays.restart()
        for item in self._joined(size):
            if isinstance(item, Block):
                yield self._shaped(item)
                continue
            if self._relays:
                self._relays.restart()
            yield item

    def _joined(self, size: int) -> Iterator[Block | Gap]:
        end = 0
        for part in self._parts:
            if part.offset > end:
                yield Gap(end, f"no recording before {part.reader.path.name}")
            reached = part.skip
            for item in part.reader.blocks(size):
                if isinstance(item, Gap):
                    if item.first_sample >= part.skip:
                        yield Gap(item.first_sample + part.offset, item.cause)
                        reached = -1
                elif item.end_sample > part.skip:
                    if 0 <= reached < item.first_sample:
                        yield Gap(reached + part.offset, f"{part.reader.path.name} has no samples here")
                    block = (
                        item.cut(part.skip - item.first_sample, len(item)) if item.first_sample < part.skip else item
                    )
                    first, reached = block.first_sample + part.offset, -1
                    yield Block(block.samples, self._stream.rate_hz, first, block.side, block.full_scale)
            end = part.offset + part.reader.length

    def _open_all(self) -> list[Reader]:
        # Relays and channels are picked after the tracks of a take are put together.
        options = self.settings.model_copy(update={"relay_channels": {}})
        files = [
            (file, path.is_dir())
            for path in options.paths
            for file in (_formats.files_in(path) if path.is_dir() else [path])
        ]
        if len(files) > 1 and all(file.suffix.lower() in (".csv", ".tsv", ".txt") for file, _ in files):
            from wayside_drivers.files._tables import pair_among

            if pair := pair_among([file for file, _ in files], options):
                return [pair]
        readers, faults = [], []
        for file, in_folder in files:
            try:
                readers.append(reader := _open(file, options))
            except InputError as error:
                if not in_folder or isinstance(error, MissingExtraError):
                    raise
                faults.append(error)
                continue
            if reader.cut:
                held_s = reader.length / reader.stream.rate_hz
                log.warning("%s was cut short. Reading the %.3f s of whole samples that it holds.", file, held_s)
        # Among dated files, one that is left out becomes a gap. Among others it would shift all later times.
        dated = all(one.stream.start_ns or start_in_name(one.path.stem, None) for one in readers)
        if faults and not (readers and (dated or len(readers) == 1)):
            raise faults[0]
        for fault in faults:
            log.warning("left out: %s", fault)
        return readers

    def _pick(self, first: Reader, stream: Stream) -> Stream:
        """Sets the channels' names and units, and gives the stream of the channels that were asked for."""
        names = first.names or ("",) * stream.channels
        units = first.units or ("",) * stream.channels
        # A phone's axis is picked by its reader.
        wanted = [] if stream.signal == "gyro" else self.settings.channel
        self.picked = [_index_of(one, names, first) for one in wanted] or None
        kept = self.picked or list(range(stream.channels))
        self._relays = None
        if self.settings.relay_channels and not stream.sides:
            try:
                self._relays = RelayChannels(self.settings.relay_channels, len(kept), stream.rate_hz)
            except InputError as error:
                raise InputError(f"{first.path}: {error}") from None
            kept = [kept[circuit] for circuit in self._relays.circuits]
            if not self.picked and kept[-1] >= len(kept):
                log.warning("%s: its channels %s are reported as 0 to %d.", first.path, kept, len(kept) - 1)
        self.names, self.units = tuple(names[k] for k in kept), tuple(units[k] for k in kept)
        if not self.picked and not self._relays:
            return stream
        sides = tuple(replace(side, columns=len(kept)) if side.name == "relay" else side for side in stream.sides)
        steps = set(np.abs(np.diff(kept)).tolist())
        return replace(
            stream,
            channels=len(kept),
            full_scale=stream.full_scale and tuple(stream.full_scale[k] for k in kept),
            spacing_m=stream.spacing_m and stream.spacing_m * max(steps, default=1) if len(steps) <= 1 else None,
            sides=self._relays.sides if self._relays else sides,
        )

    def _shaped(self, block: Block) -> Block:
        if not self.picked and not self._relays:
            return block
        samples, side = block.samples, dict(block.side)
        if self.picked:
            samples = samples[:, self.picked]
            if "relay" in side:
                side["relay"] = side["relay"][:, self.picked]
        if self._relays:
            side = self._relays.split(samples / np.float32(self.settings.full_scale_v or 1.0))[1]
            samples = samples[:, self._relays.circuits]
        return Block(np.ascontiguousarray(samples), block.rate_hz, block.first_sample, side, self._stream.full_scale)


def _index_of(wanted: int | str, names: Sequence[str], reader: Reader) -> int:
    if isinstance(wanted, int) or re.fullmatch(r"[0-9]{1,9}", wanted):
        found = [int(wanted)] if 0 <= int(wanted) < len(names) else []
    else:
        units = reader.units or ("",) * len(names)
        found = [k for k, name in enumerate(names) if name == wanted] or [
            k for k, name in enumerate(names) if same_name(name, wanted) or same_name(f"{name} {units[k]}", wanted)
        ]
    if len(found) == 1:
        return found[0]
    known = _listed([f"{k} ({name})" if name else str(k) for k, name in enumerate(names)])
    others = f" By name there are also {_listed(reader.others)}." if reader.others else ""
    problem = "several channels have the name" if found else "there is no channel"
    raise InputError(f"{reader.path}: {problem} {wanted!r}. Its channels are {known}.{others}")


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 20 else [*names[:10], "…", names[-1]])

"""A folder that an interrogator fills with files.

The folder driver takes a file once it has not changed for `settle_s` and can be read. A half-written file is waited
for until a later one is whole, and is then a gap that names it. If the newest file grows after it was read, the rest
follows.
"""

import time
from collections.abc import Iterator
from pathlib import Path

from pydantic import Field

from wayside import Block, Gap, InputError, Stream
from wayside.errors import MissingExtraError, SensorError
from wayside_drivers.das.timeline import Timeline
from wayside_drivers.driver import Driver
from wayside_drivers.files.reader import FileOptions, Reader
from wayside_drivers.files.recording import open_reader

_SUFFIXES = (".h5", ".hdf5", ".hdf", ".tdms", ".sgy", ".segy", ".npy")
_POLL_S = 0.1


class WatchedFolder(Driver):
    """Takes each new file once it has stopped changing and can be read, in the order of last change.

    A file that cannot be read is waited for until a later one is whole. Then it is a gap. If the newest file
    grows after it was read, the rest of it follows.
    """

    live = True

    class Settings(FileOptions):
        folder: Path
        """The folder. Those inside it are watched too."""
        pattern: str = Field("*", pattern=r"^[^/]+$")
        """Only names that match are read, and only those of a known format. Hidden files never are."""
        settle_s: float = Field(1.0, ge=0)
        """A file is whole when it has not changed for this long. Keep it above the pauses between writes."""
        timeout_s: float = Field(120.0, gt=0)
        """After this long with no new file, the interrogator counts as stopped. Keep it above a file's duration."""
        backlog: bool = False
        """Also read the files that are there at the start. They are dated as if they were live."""

    settings: Settings

    def open(self) -> Stream:
        self._listings: dict[Path, tuple[int, list[Path], list[Path]]] = {}
        self._done = set() if self.settings.backlog else set(self._files(self.settings.folder))
        self._stamps: dict[Path, tuple[tuple[int, int], float]] = {}
        self._unreadable: dict[Path, tuple[tuple[int, int], str]] = {}
        self._newest: tuple[Path, tuple[int, int]] | None = None
        self._first, _ = self._next_file()
        stream = self._first.stream
        return Stream(stream.rate_hz, stream.channels, "das", stream.full_scale, stream.spacing_m)

    def blocks(self, size: int) -> Iterator[Block | Gap]:
        reader, stream = self._first, self._first.stream
        timeline, told = Timeline(stream.rate_hz), 0
        while True:
            if reader.stream.channels != stream.channels or abs(reader.stream.rate_hz / stream.rate_hz - 1) > 1e-6:
                raise SensorError(
                    f"{reader.path.name} has {reader.stream.channels} channels at {reader.stream.rate_hz:g} Hz, "
                    f"after files with {stream.channels} at {stream.rate_hz:g} Hz"
                )
            if reader.length > told:
                start_ns = reader.stream.start_ns and reader.stream.start_ns + round(told / stream.rate_hz * 1e9)
                gap, first = timeline.place(start_ns, reader.length - told, f"no file before {reader.path.name}")
                yield from gap
                yield from self._read(reader, size, first - told, told)
            before, (reader, skipped) = reader, self._next_file()
            grown = (reader.path, reader.stream.start_ns) == (before.path, before.stream.start_ns)
            told = max(told, before.length) if grown else 0
            for cause in skipped:
                yield Gap(timeline.end, cause)
                if reader.stream.start_ns is None:
                    timeline.end += reader.length

    @staticmethod
    def _read(reader: Reader, size: int, first: int, told: int) -> Iterator[Block | Gap]:
        """All but the `told` samples at the start of a file that begins at `first`."""
        end = first + told
        try:
            for item in reader.blocks(size):
                if isinstance(item, Gap):
                    if item.first_sample >= told:
                        yield Gap(first + item.first_sample, item.cause)
                elif item.end_sample > told:
                    end, new = first + item.end_sample, item.cut(max(0, told - item.first_sample), len(item))
                    yield new.moved_to(first + new.first_sample)
        except (InputError, OSError) as error:
            yield Gap(end, str(error))

    def _next_file(self) -> tuple[Reader, list[str]]:
        """The next file that can be read, and why those before it could not."""
        deadline = time.monotonic() + self.settings.timeout_s
        while True:
            skipped: dict[Path, str] = {}
            for path, stamp in self._settled():
                if self._unreadable.get(path, (None,))[0] != stamp:
                    try:
                        reader = open_reader(path, self.settings)
                    except MissingExtraError:
                        raise
                    except (InputError, OSError) as error:
                        self._unreadable[path] = stamp, str(error)
                    else:
                        self._done.update([path, *skipped])
                        self._newest = path, stamp
                        self._unreadable.clear()
                        return reader, list(skipped.values())
                skipped[path] = self._unreadable[path][1]
            if time.monotonic() > deadline:
                causes = "".join(f". {cause}" for cause in list(skipped.values())[-1:])
                raise SensorError(
                    f"no whole file came to {self.settings.folder} for {self.settings.timeout_s:g} s{causes}"
                )
            time.sleep(_POLL_S)

    def _settled(self) -> Iterator[tuple[Path, tuple[int, int]]]:
        """New files in order, up to the first that is still changing. Only this machine's clock is trusted."""
        now, present = time.monotonic(), set(self._files(self.settings.folder))
        self._done &= present
        before, self._stamps = self._stamps, {}
        for path in [*(present - self._done), *([self._newest[0]] if self._newest else [])]:
            try:
                status = path.stat()
            except FileNotFoundError:
                continue
            stamp = (status.st_mtime_ns, status.st_size)
            if (path, stamp) == self._newest:
                continue
            self._stamps[path] = before[path] if path in before and before[path][0] == stamp else (stamp, now)
        for path, (stamp, since) in sorted(self._stamps.items(), key=lambda item: (item[1][0][0], item[0])):
            if now - since < self.settings.settle_s:
                return
            yield path, stamp

    def _files(self, folder: Path) -> Iterator[Path]:
        """An archive holds many files, so a folder is listed again only if it has changed, or only just had."""
        try:
            changed_ns = folder.stat().st_mtime_ns
            if self._listings.get(folder, (None,))[0] != changed_ns or abs(time.time_ns() - changed_ns) < 3e9:
                shown = [path for path in folder.iterdir() if not path.name.startswith(".")]
                files = [path for path in shown if path.suffix.lower() in _SUFFIXES]
                folders = [path for path in set(shown).difference(files) if path.is_dir() and not path.is_symlink()]
                wanted = [path for path in files if path.match(self.settings.pattern)]
                self._listings[folder] = changed_ns, wanted, folders
        except OSError as error:
            if folder == self.settings.folder:
                raise SensorError(f"{folder}: {error.strerror}") from None
            return
        _, files, folders = self._listings[folder]
        yield from files
        for inner in folders:
            yield from self._files(inner)

"""A converter or sensor behind a Linux IIO buffer (the kernel's Documentation/ABI/testing/sysfs-bus-iio).

For a converter that cannot be given a rate, the samples are counted for two seconds, and a `rate_hz` that is more
than 3% off is refused. The IIO driver needs write access to the sysfs folders of the device and its trigger, and read
access to `/dev/iio:deviceN`; the installer's udev rules give both. A full kernel buffer becomes a gap.
"""

import contextlib
import math
import os
import re
import select
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from pydantic import Field, StringConstraints

from wayside import Block, Gap, InputError, Stream
from wayside.errors import SensorError
from wayside.settings import Strict, nearest
from wayside_drivers.driver import Driver
from wayside_drivers.iio_scan import Element, Scan

_TO_VOLTS = 1e-3
"""The kernel gives voltages in millivolts. Other quantities keep its units, such as rad/s for `anglvel`."""
_COUNTING_S, _RATE_TOLERANCE = 2.0, 0.03
"""Scans are handed on about every 20 ms, so counting for this long gives the rate to 1% on an idle box."""

ChannelName = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_&^+-]+$")]


class IioDevice(Strict):
    device: str
    """The device's name or label, such as `adis16475-1`, or its folder, such as `iio:device0`. The part from the last
    dash on can be left out."""
    rate_hz: float | None = Field(None, gt=0)
    """The sampling rate to ask for. Without it the device keeps its own. For a device that can neither be given a
    rate nor state one, the rate that it really has, which is checked against the clock."""
    trigger: str | None = None
    """The name of the trigger to attach, for a device that needs one and has none."""
    buffer_s: float = Field(0.5, gt=0)
    """How much the kernel holds while the driver is busy."""
    stall_s: float = Field(2.0, gt=0)
    """A device that is silent for this long has failed."""
    sysfs: Path = Path("/sys/bus/iio/devices")
    """Where the kernel lists its IIO devices."""
    dev: Path = Path("/dev")
    """Where their character devices are."""


class IioSettings(IioDevice):
    channels: list[ChannelName] = Field(min_length=1)
    """The channels in the order wanted, without `in_`: `voltage0`, `anglvel_z`."""


class IioConverter(Driver):
    """Blocks of (raw + offset) × scale, with voltages in volts."""

    Settings = IioSettings
    settings: IioSettings
    live = True
    steady = True
    _descriptor: int | None = None

    def open(self) -> Stream:
        self._device = self._find(self.settings.device, "iio:device*")
        # Kernels before 5.11 keep the channels apart from the buffer's own attributes.
        merged = (self._device / "buffer0").is_dir()
        self._buffer = self._device / ("buffer0" if merged else "buffer")
        self._elements = self._buffer if merged else self._device / "scan_elements"
        if not self._elements.is_dir():
            raise InputError(f"{self._device} has no buffer, so it cannot stream samples")
        node = self.settings.dev / self._device.name
        try:
            # The kernel allows one reader. Opening first leaves another program's capture undisturbed.
            self._descriptor = os.open(node, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise SensorError(f"{node}: {error.strerror}") from None
        try:
            return self._start()
        except BaseException:
            self.close()
            raise

    def blocks(self, size: int) -> Iterator[Block | Gap]:
        scan, rate_hz = self._scan, self._stream.rate_hz
        pending, position, read_at = b"", 0, time.monotonic()
        while True:
            data = self._read()
            waited_s, read_at = time.monotonic() - read_at, time.monotonic()
            pending += data
            overran = len(data) >= self._length * scan.size
            count = len(pending) // scan.size
            if count >= size or overran:
                samples = scan.decode(pending[: count * scan.size])
                yield Block(samples, rate_hz, position, full_scale=self._stream.full_scale)
                pending, position = pending[count * scan.size :], position + count
            if overran:
                # A full buffer drops new scans and does not count them, so only the clock tells how many.
                yield Gap(position, f"the buffer of {self.settings.device} overran")
                position += max(1, round(waited_s * rate_hz) - self._length)

    def close(self) -> None:
        if self._descriptor is not None:
            with contextlib.suppress(SensorError):
                _write(self._buffer / "enable", 0)
            os.close(self._descriptor)
            self._descriptor = None

    def _start(self) -> Stream:
        _write(self._buffer / "enable", 0)
        trigger = self._attach_trigger()
        self._choose_channels()
        stated_hz = self._set_rate(trigger)
        rate_hz = stated_hz or self.settings.rate_hz
        if rate_hz is None:
            raise InputError(f"{self.settings.device} does not state its sampling rate. Set rate_hz.")
        # Some converters change their sample format with the rate, so it is read afterwards.
        self._scan = Scan([self._element(channel) for channel in self.settings.channels])
        # The kernel rounds the length up to a power of two. Asking for one tells us when the buffer is full.
        self._length = 2 ** max(4, math.ceil(math.log2(self.settings.buffer_s * rate_hz)))
        _write(self._buffer / "length", self._length)
        if (self._buffer / "watermark").exists():
            _write(self._buffer / "watermark", max(1, min(self._length // 4, round(0.02 * rate_hz))))
        _write(self._buffer / "enable", 1)
        if stated_hz is None:
            self._confirm_rate(rate_hz)
        limits = tuple(element.full_scale for element in self._scan.elements)
        self._stream = Stream(rate_hz, len(limits), full_scale=limits if all(map(math.isfinite, limits)) else None)
        return self._stream

    def _attach_trigger(self) -> Path | None:
        """The trigger that the settings name, or else the one that the device already has."""
        current = self._device / "trigger" / "current_trigger"
        if self.settings.trigger is None:
            name = _read(current) if current.exists() else ""
            triggers = (path.parent for path in self.settings.sysfs.glob("trigger*/name") if _read(path) == name)
            return next(triggers, None)
        trigger = self._find(self.settings.trigger, "trigger*")
        _write(current, _read(trigger / "name"))
        return trigger

    def _confirm_rate(self, rate_hz: float) -> None:
        """Count the scans of a converter that runs free, or on a clock of its own."""
        self._read()
        began_s, count = time.monotonic(), 0
        while (elapsed_s := time.monotonic() - began_s) < _COUNTING_S:
            count += len(self._read()) // self._scan.size
        if abs(count / elapsed_s / rate_hz - 1) > _RATE_TOLERANCE:
            raise SensorError(
                f"{self.settings.device} cannot be given a rate, and runs at about {count / elapsed_s:.3g} Hz, not "
                f"{rate_hz:g}. If it has a steady clock of its own, set rate_hz to that. If not, it needs a trigger."
            )

    def _find(self, wanted: str, pattern: str) -> Path:
        names = {
            folder: {folder.name, *(_read(folder / key) for key in ("name", "label") if (folder / key).exists())}
            for folder in sorted(self.settings.sysfs.glob(pattern))
        }
        found = [folder for folder in names if wanted in names[folder]]
        found = found or [folder for folder in names if wanted in (name.rpartition("-")[0] for name in names[folder])]
        if not found:
            known = set().union(*names.values())
            raise SensorError(f"{self.settings.sysfs} lists nothing called {wanted!r}. {nearest(wanted, known)}")
        if len(found) > 1:
            raise InputError(f"{wanted!r} is the name of {' and '.join(one.name for one in found)}. Give one of those.")
        return found[0]

    def _choose_channels(self) -> None:
        switches = {path.name[3:-3]: path for path in self._elements.glob("in_*_en")}
        for channel in self.settings.channels:
            if channel not in switches:
                raise InputError(f"{self.settings.device} has no channel {channel!r}. {nearest(channel, switches)}")
            if self.settings.channels.count(channel) > 1:
                raise InputError(f"the channel {channel!r} is listed twice")
        # Off before on: a device may refuse a mixture of the old choice and the new.
        for channel in sorted(switches, key=lambda name: name in self.settings.channels):
            _write(switches[channel], int(channel in self.settings.channels))

    def _set_rate(self, trigger: Path | None) -> float | None:
        """The rate that the device settles on, which may not be the one asked for. None if it has no say in it."""
        wanted_hz = self.settings.rate_hz
        path = self._attribute(self._device, self.settings.channels[0], "sampling_frequency")
        if trigger is not None and (trigger / "sampling_frequency").exists():
            path = trigger / "sampling_frequency"
        if path is None:
            return None
        if wanted_hz is not None and _number(path) != wanted_hz:
            _write(path, f"{wanted_hz:.6f}".rstrip("0").rstrip("."))
        rate_hz = _number(path)
        if not rate_hz > 0:
            raise SensorError(f"{path} gives a rate of {rate_hz:g} Hz. Set rate_hz.")
        return rate_hz

    def _element(self, channel: str) -> Element:
        offset, scale = (self._attribute(self._device, channel, name) for name in ("offset", "scale"))
        unit = _TO_VOLTS if channel.startswith("voltage") else 1.0
        path = self._attribute(self._elements, channel, "type") or self._elements / f"in_{channel}_type"
        index = int(_number(self._elements / f"in_{channel}_index"))
        try:
            return Element.parse(
                _read(path), index, _number(offset) if offset else 0.0, _number(scale) * unit if scale else 1.0
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @staticmethod
    def _attribute(folder: Path, channel: str, name: str) -> Path | None:
        """The channel's own attribute, or else the one shared by its type, by all inputs, or by the device."""
        kind = re.sub(r"\d+", "", channel.partition("_")[0])
        paths = (folder / f"{prefix}{name}" for prefix in (f"in_{channel}_", f"in_{kind}_", "in_", ""))
        return next((path for path in paths if path.exists()), None)

    def _read(self) -> bytes:
        assert self._descriptor is not None
        while select.select([self._descriptor], [], [], self.settings.stall_s)[0]:
            try:
                data = os.read(self._descriptor, self._length * self._scan.size)
            except BlockingIOError:
                continue
            except OSError as error:
                raise SensorError(f"{self.settings.device} has stopped: {error.strerror}") from None
            if not data:
                raise SensorError(f"{self.settings.device} has stopped: its buffer was closed")
            return data
        raise SensorError(f"{self.settings.device} gave nothing for {self.settings.stall_s:g} s. Check its trigger.")


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError as error:
        raise SensorError(f"{path}: {error.strerror}") from None


def _number(path: Path) -> float:
    text = _read(path)
    try:
        return float(text)
    except ValueError:
        raise SensorError(f"{path} holds {text!r}, which is not a number") from None


def _write(path: Path, value: object) -> None:
    try:
        path.write_text(f"{value}\n")
    except OSError as error:
        raise SensorError(f"{path} refused the value {value}: {error.strerror}") from None

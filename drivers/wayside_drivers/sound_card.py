"""A sound card, through PortAudio."""

import ctypes
import math
import queue
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat, model_validator

from wayside import Block, Gap, Side, Stream
from wayside.errors import SensorError
from wayside.settings import Strict
from wayside_drivers._card_places import card_at, refuse_twin
from wayside_drivers.driver import Driver
from wayside_drivers.relay_channels import DEFAULT_THRESHOLD, RelayChannels, check_contacts
from wayside_drivers.relay_gpio import GpioRelays, GpioSettings

_QUEUE_S = 10.0
_MOST_DRIFT = 500e-6
_MOST_PERIODS = 32


class Period(NamedTuple):
    """What the card delivered at once."""

    data: bytes
    first_sample: int
    origin_ns: float
    """The time of sample 0 on the monotonic clock, as well as it was known then."""
    loss: str
    """Why samples are missing before these, if any are."""


class Inbox:
    """Numbers the periods in PortAudio's thread, and passes them on without ever making that thread wait."""

    def __init__(self, rate_hz: float, most_periods: int) -> None:
        self._sample_ns = 1e9 / rate_hz
        self._most_periods = most_periods
        self._periods: queue.SimpleQueue[Period | None] = queue.SimpleQueue()
        self._next_sample = 0
        self._origin_ns = math.inf
        self._loss = ""

    def put(self, data: bytes, frames: int, overflowed: bool, now_ns: int) -> None:
        if overflowed and self._next_sample:
            # The card does not say how much it lost, but the clock does.
            due = round((now_ns - self._origin_ns) / self._sample_ns) - frames
            self._next_sample = max(due, self._next_sample + 1)
            self._loss = "the sound card's buffer overflowed: the box is too busy"
        first, self._next_sample = self._next_sample, self._next_sample + frames
        # A period is never early, so the earliest gives the best origin. That may creep, to follow a slow crystal.
        crept_ns = self._origin_ns + _MOST_DRIFT * frames * self._sample_ns
        self._origin_ns = min(crept_ns, now_ns - self._next_sample * self._sample_ns)
        if self._periods.qsize() >= self._most_periods:
            self._loss = "the sound card's samples were not collected in time"
            return
        self._periods.put(Period(data, first, self._origin_ns, self._loss))
        self._loss = ""

    def end(self) -> None:
        self._periods.put(None)

    def __iter__(self) -> Iterator[Period]:
        return iter(self._periods.get, None)


class SoundCard(Driver):
    """Every channel that is not a relay contact becomes a column of the Blocks, in volts."""

    class Settings(Strict):
        device: str | int | None = None
        """The card's name or a part of it, as `wayside doctor` lists them. Without it, the system's default input."""
        port: str | None = None
        """Where the card is plugged in, as `wayside doctor` shows it. Unlike its number, this outlasts a reboot.
        The card's first input is read, unless `device` names another, such as `hw:0,1`."""
        serial: str | None = None
        """A USB card's serial number, which follows it to any port."""
        rate_hz: int = Field(32000, gt=0)
        """Any rate that the card offers."""
        channels: int = Field(1, ge=1, le=256)
        """How many of the card's channels to read, from the first, relay contacts included."""
        full_scale_v: PositiveFloat | list[PositiveFloat] = 1.0
        """The peak voltage at the converter's full scale, or one for each channel. `wayside calibrate` finds it."""
        relay_channels: dict[int, int] = Field(default_factory=dict)
        """For a circuit's channel, the spare channel that carries its relay contact."""
        relay_threshold: float = Field(DEFAULT_THRESHOLD, gt=0, lt=1)
        """The share of full scale above which a spare channel's contact counts as closed."""
        relay_gpio: GpioSettings | None = None
        """Relay contacts on GPIO lines."""
        buffer_s: float = Field(1.0, ge=0.01, le=10)
        """How long the card can wait for a busy box before it loses samples."""

        @model_validator(mode="after")
        def _fits_the_channels(self) -> Self:
            if len(self.volts) != self.channels:
                raise ValueError(f"full_scale_v has {len(self.volts)} values for {self.channels} channels")
            check_contacts(self.relay_channels, self.channels)
            for channel in self.relay_gpio.lines if self.relay_gpio else ():
                if channel >= self.channels or channel in self.relay_channels.values():
                    raise ValueError(f"relay_gpio.lines names channel {channel}, which is not a circuit")
                if channel in self.relay_channels:
                    raise ValueError(f"channel {channel} has a relay in both relay_channels and relay_gpio.lines")
            return self

        @property
        def volts(self) -> list[float]:
            """The full scale of each of the card's channels."""
            return self.full_scale_v if isinstance(self.full_scale_v, list) else [self.full_scale_v] * self.channels

    settings: Settings
    live = True
    steady = True

    _capture: Any = None
    _gpio: GpioRelays | None = None

    def open(self) -> Stream:
        settings = self.settings
        self._device = _find_device(settings)
        self._relays = RelayChannels(
            settings.relay_channels, settings.channels, settings.rate_hz, settings.relay_threshold
        )
        circuits = self._relays.circuits
        sides = self._relays.sides
        if settings.relay_gpio:
            self._gpio = GpioRelays(settings.relay_gpio, {channel: at for at, channel in enumerate(circuits)})
            sides = (Side("relay", "int8", len(circuits)),)
        self._full_scale = tuple(settings.volts[channel] for channel in circuits)
        return Stream(settings.rate_hz, len(circuits), full_scale=self._full_scale, sides=sides)

    def blocks(self, size: int) -> Iterator[Block | Gap]:
        rate_hz = self.settings.rate_hz
        # NumPy multiplies by a whole array several times as fast as by a short row.
        volts = np.tile(np.array(self._full_scale, dtype=np.float32), (size, 1))
        end = 0
        for period in self._start(size):
            if period.loss:
                self._relays.restart()
                yield Gap(end, period.loss)
            frames = np.frombuffer(period.data, dtype=np.float32).reshape(-1, self.settings.channels)
            samples, side = self._relays.split(frames)
            if self._gpio:
                self._add_gpio(self._gpio, period, side.setdefault("relay", np.full(samples.shape, -1, np.int8)))
            yield Block(samples * volts, rate_hz, period.first_sample, side, self._full_scale)
            end = period.first_sample + len(frames)
        raise SensorError(f"the sound card {self._device['name']!r} vanished. Check its cable and its power.")

    def close(self) -> None:
        """This never returns if the card has stalled, which is why a driver has a process of its own."""
        if self._gpio:
            self._gpio.close()
        if self._capture is not None:
            self._capture.close(ignore_errors=True)
        self._capture = self._gpio = None

    def _add_gpio(self, gpio: GpioRelays, period: Period, relay: NDArray[np.int8]) -> None:
        per_ns = self.settings.rate_hz * 1e-9
        gpio.fill(relay, lambda time_ns: round((time_ns - period.origin_ns) * per_ns) - period.first_sample)

    def _start(self, size: int) -> Inbox:
        settings, portaudio = self.settings, _portaudio()
        period_s = size / settings.rate_hz
        periods = min(max(round(settings.buffer_s / period_s), 2), _MOST_PERIODS)
        inbox = Inbox(settings.rate_hz, max(2, round(_QUEUE_S / period_s)))

        def deliver(data: Any, frames: int, _times: object, status: Any) -> None:
            inbox.put(bytes(data), frames, status.input_overflow, time.monotonic_ns())

        _set_alsa_periods(periods)
        try:
            self._capture = portaudio.RawInputStream(
                samplerate=settings.rate_hz,
                blocksize=size,
                device=self._device["index"],
                channels=settings.channels,
                dtype="float32",
                latency=(periods - 1) * period_s,
                callback=deliver,
                finished_callback=inbox.end,
            )
            # PortAudio settles for a rate within 1%, which would move every carrier.
            if abs(self._capture.samplerate / settings.rate_hz - 1) > _MOST_DRIFT:
                raise SensorError(
                    f"the sound card {self._device['name']!r} runs at {self._capture.samplerate:g} Hz when asked for "
                    f"{settings.rate_hz}. Set rate_hz to a rate that it offers."
                )
            self._capture.start()
        except portaudio.PortAudioError as error:
            raise SensorError(f"the sound card {self._device['name']!r} does not start: {error}") from None
        _unload_alsa_plugins()
        return inbox


def _portaudio() -> Any:
    """Importing it probes every card and can abort the process, so only a driver's own process does."""
    try:
        import sounddevice
    except OSError as error:
        raise SensorError(f"{error}. Install it with: sudo apt-get install libportaudio2") from None
    return sounddevice


def _unload_alsa_plugins() -> None:
    """PortAudio tries every ALSA plug-in, and ALSA keeps them all loaded, codecs and all. This frees unused ones."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libasound.so.2").snd_config_update_free_global()


def _set_alsa_periods(periods: int) -> None:
    """PortAudio cuts ALSA's buffer into four periods, so a long buffer would mean a long delay. More avoid that."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libportaudio.so.2").PaAlsa_SetNumPeriods(periods)


def _input_of_card(settings: SoundCard.Settings) -> dict[str, Any]:
    """The input of the card at that port or with that serial number. One that is in use is not listed."""
    card = card_at(settings.port, settings.serial)
    name = card.input_name(str(settings.device))
    inputs: list[dict[str, Any]] = [each for each in _portaudio().query_devices() if each["max_input_channels"]]
    for each in inputs:
        if each["name"].endswith(f"({name})"):
            return each
    raise SensorError(f"the sound card with {card} is in use, or has no input {name}")


def _input_named(settings: SoundCard.Settings) -> dict[str, Any]:
    portaudio = _portaudio()
    try:
        device: dict[str, Any] = portaudio.query_devices(settings.device, "input")
    except (ValueError, portaudio.PortAudioError):
        inputs = [each["name"] for each in portaudio.query_devices() if each["max_input_channels"]]
        for name in inputs:
            if str(settings.device).lower() in name.lower():
                refuse_twin(name)
        names = map(repr, inputs)
        wanted = "default input" if settings.device is None else f"one sound card that matches {settings.device!r}"
        raise SensorError(
            f"there is no {wanted}: it is unplugged, in use, or named otherwise. "
            f"Free inputs: {', '.join(names) or 'none'}."
        ) from None
    refuse_twin(device["name"])
    return device


def _find_device(settings: SoundCard.Settings) -> dict[str, Any]:
    device = _input_of_card(settings) if settings.port or settings.serial else _input_named(settings)
    if settings.channels > device["max_input_channels"]:
        raise SensorError(
            f"the sound card {device['name']!r} has {device['max_input_channels']} channels, not {settings.channels}"
        )
    if not _offers(device, settings.channels, settings.rate_hz):
        usual = (8000, 16000, 32000, 44100, 48000, 88200, 96000, 176400, 192000, 384000)
        rates = [str(rate_hz) for rate_hz in usual if _offers(device, settings.channels, rate_hz)]
        raise SensorError(
            f"the sound card {device['name']!r} does not offer {settings.channels} channels at {settings.rate_hz} Hz. "
            f"Rates that it offers for them: {', '.join(rates) or 'none'}."
        )
    return device


def _offers(device: dict[str, Any], channels: int, rate_hz: int) -> bool:
    portaudio = _portaudio()
    try:
        portaudio.check_input_settings(device["index"], channels, "float32", samplerate=rate_hz)
    except portaudio.PortAudioError:
        return False
    return True

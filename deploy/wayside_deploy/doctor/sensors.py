"""Whether each sensor delivers, and at what level."""

import math
from collections.abc import Iterator

from wayside import Block, WaysideError
from wayside.family import signal_named
from wayside.protocol.wire import Status
from wayside_agent.config import AgentConfig, SourceConfig
from wayside_deploy.box.listening import listen
from wayside_deploy.doctor.finding import Finding
from wayside_drivers._card_places import cards
from wayside_drivers.relay_channels import Contact
from wayside_drivers.relay_gpio import GpioRelays, GpioSettings
from wayside_drivers.sound_card import SoundCard

_SECONDS = 1.0
_LEAST_HEADROOM_DB = 6.0
_FAINT_DB = -40.0
_GAIN = "Lower the card's gain (alsamixer, then alsactl store) or use a larger divider, then calibrate again."


def check_sensors(config: AgentConfig, status: Status | None) -> Iterator[Finding]:
    reported = {source.name: source for source in status.sources} if status else {}
    for source in config.source:
        said = reported.get(source.name)
        if said and said.state == "gap":
            yield Finding("FAIL", "sensor", f"{source.name}: {said.cause}", "Mend that. The agent tries again itself.")
        elif source.driver == "sound-card":
            yield from _check_card(source, is_held=said is not None)
        elif said:
            yield Finding("ok", "sensor", f"{source.name} is {said.state}")
        else:
            yield Finding("warn", "sensor", f"{source.name} was not checked", "Start the agent, and run this again.")


def _check_card(source: SourceConfig, is_held: bool) -> Iterator[Finding]:
    settings = SoundCard.Settings.model_validate(source.settings)
    try:
        recording = listen(settings, _SECONDS)
    except WaysideError as error:
        if is_held:
            yield Finding("ok", "sound card", f"{source.name} is in use by the agent")
            yield Finding("warn", "level", "not measured", "To see the levels: sudo systemctl stop wayside")
        else:
            fix = "Plug the card in, and make device, channels and rate_hz in the config match it."
            yield Finding("FAIL", "sound card", f"{source.name}: {error}", fix)
        return
    yield Finding("ok", "sound card", f"{source.name}: {settings.channels} channels at {settings.rate_hz} Hz")
    if not (settings.port or settings.serial) and (usb := [str(card) for card in cards() if card.make]):
        yield Finding("ok", "sound card", f"to tie it to one card, set {'; or '.join(usb)}")
    for channel in range(settings.channels):
        if channel in settings.relay_channels.values():
            state = Contact(settings.rate_hz, settings.relay_threshold).states(recording.samples[:, channel])[-1]
            yield Finding("ok", "relay", f"channel {channel} shows its relay {'picked up' if state else 'dropped'}")
        else:
            yield check_level(
                recording, channel, settings.volts[channel], signal_named(source.signal).needs_calibration
            )
    if settings.relay_gpio and not is_held:
        yield _check_gpio(settings.relay_gpio)


def check_level(recording: Block, channel: int, full_scale_v: float, needs_volts: bool) -> Finding:
    samples = recording.samples[:, channel]
    if recording.clipped[:, channel].any():
        return Finding("FAIL", "level", f"channel {channel} clips", _GAIN)
    if samples.min() == samples.max():
        fix = "Unmute the card's input (alsamixer, F4), and check the channel's wiring."
        return Finding("FAIL", "level", f"channel {channel} is dead: it has not even noise", fix)
    peak_db = 20 * math.log10(abs(samples).max())
    text = f"channel {channel}: {1000 * samples.std() * full_scale_v:.0f} mV RMS, peak {peak_db:.0f} dB of full scale"
    if peak_db > -_LEAST_HEADROOM_DB:
        return Finding("warn", "level", f"{text}, so interference will clip it", _GAIN)
    if peak_db < _FAINT_DB:
        fix = "Unless a train is on the circuit, check the wiring or raise the card's gain."
        return Finding("warn", "level", f"{text}, which is faint", fix)
    if needs_volts and full_scale_v == 1.0:
        fix = f"Measure it with a meter, then: sudo wayside calibrate --channel {channel} --rms-v VOLTS"
        return Finding("warn", "level", f"{text}, but it is not calibrated", fix)
    return Finding("ok", "level", text)


def _check_gpio(settings: GpioSettings) -> Finding:
    try:
        GpioRelays(settings, dict.fromkeys(settings.lines, 0)).close()
    except WaysideError as error:
        return Finding("FAIL", "relay", str(error), "Make relay_gpio match what 'gpioinfo' lists as unused.")
    return Finding("ok", "relay", f"the lines of {settings.chip} can be read")

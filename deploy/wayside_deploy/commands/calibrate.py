"""Set a sound-card channel's volts from a meter reading."""

import math
from typing import Annotated

import typer

from wayside import InputError
from wayside.cli import new_app
from wayside.errors import SensorError
from wayside.settings import nearest, validate
from wayside_deploy.box.places import CONFIG, RESTART, ConfigOption

app = new_app()


@app.command()
def calibrate(
    rms_v: Annotated[float, typer.Option(metavar="VOLTS", help="What the meter shows, in volts RMS.")],
    channel: Annotated[int, typer.Option(min=0, metavar="N", help="The card's channel, from 0.")] = 0,
    selective_hz: Annotated[
        float | None, typer.Option(metavar="HZ", help="For a selective meter: the carrier that it is tuned to.")
    ] = None,
    source: Annotated[str | None, typer.Option(metavar="NAME", help="Needed if the box has two cards.")] = None,
    seconds: Annotated[float, typer.Option(min=1, max=60, help="How long to listen.")] = 3,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the result, and change nothing.")] = False,
    config: ConfigOption = CONFIG,
) -> None:
    """Listen to a steady signal that a meter is measuring too, and write the channel's full scale into the config."""
    from wayside_agent.config import load_config
    from wayside_agent.status_socket import read_status
    from wayside_deploy.box._editing import editing_in_force
    from wayside_deploy.box.calibration import full_scale_v
    from wayside_deploy.box.listening import listen
    from wayside_deploy.files import explained
    from wayside_drivers.sound_card import SoundCard

    if not 0 < rms_v < math.inf or not math.isfinite(seconds):
        raise InputError("--rms-v and --seconds must be numbers above 0")
    box = load_config(config)
    cards = {each.name: index for index, each in enumerate(box.source) if each.driver == "sound-card"}
    index = _choose(cards, source)
    settings = validate(SoundCard.Settings, box.source[index].settings, f"{config}: source[{index}].settings")
    if channel >= settings.channels or channel in settings.relay_channels.values():
        raise InputError(f"--channel {channel} is not a circuit of {box.source[index].name} in {config}")
    with explained():
        try:
            recording = listen(settings, seconds)
        except SensorError as error:
            if read_status(box.state_dir):
                raise SensorError(f"{error}\nThe agent holds the card. First: sudo systemctl stop wayside") from None
            raise
        volts = list(settings.volts)
        volts[channel] = float(f"{full_scale_v(recording, channel, rms_v, selective_hz):.5g}")
        headroom_db = -20 * math.log10(abs(recording.samples[:, channel]).max())
        print(f"Channel {channel}: full scale is {volts[channel]:g} V (it was {settings.volts[channel]:g} V).")
        print(f"This signal leaves {headroom_db:.0f} dB before clipping.")
        if not dry_run:
            with editing_in_force(config, "source") as document:
                document["source"][index].setdefault("settings", {})["full_scale_v"] = volts
            print(f"Written to {config}. Next: {RESTART}")


def _choose(cards: dict[str, int], name: str | None) -> int:
    if not cards:
        raise InputError("the config has no source with the driver sound-card")
    if name is None and len(cards) == 1:
        return next(iter(cards.values()))
    if name not in cards:
        raise InputError(f"--source must name a sound card's source. {nearest(name or '', cards)}")
    return cards[name]

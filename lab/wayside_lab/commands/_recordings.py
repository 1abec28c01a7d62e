"""The flags that describe a recording, for every command that reads one."""

from pathlib import Path
from typing import Annotated, Any

import typer

from wayside import InputError
from wayside.settings import parse_assignments

Paths = Annotated[list[Path], typer.Argument(metavar="PATH...", help="One recording: files, or a folder.")]
FullScale = Annotated[
    float | None, typer.Option(metavar="VOLTS", help="The voltage at a sound file's full scale. [default: 1.0]")
]
Rate = Annotated[float | None, typer.Option(metavar="HZ", help="For a file that does not state its rate.")]
Spacing = Annotated[float | None, typer.Option(metavar="METRES", help="Between fibre channels.")]
Relay = Annotated[
    list[str] | None, typer.Option(metavar="CIRCUIT=CHANNEL", help="The channel that carries a circuit's relay.")
]
Column = Annotated[list[str] | None, typer.Option(metavar="EXPECTED=ACTUAL", help="A table's own name for a column.")]
Channel = Annotated[
    list[str] | None, typer.Option(metavar="NAME_OR_NUMBER", help="Read only this channel; numbers count from 0.")
]
Timezone = Annotated[
    str | None, typer.Option(metavar="ZONE", help="Of times that state none, such as Europe/Paris. [default: UTC]")
]
Start = Annotated[
    str | None, typer.Option(metavar="TIME", help="When the recording began, such as 2026-03-01T09:30:00Z.")
]


def described(
    full_scale: float | None,
    rate: float | None,
    spacing: float | None,
    relay: list[str] | None,
    channel: list[str] | None,
    timezone: str | None,
    start: str | None,
) -> dict[str, Any]:
    """The flags as settings of a Recording."""
    for flag, number in (("--full-scale", full_scale), ("--rate", rate), ("--spacing", spacing)):
        if number is not None and not 0 < number < float("inf"):
            raise InputError(f"{flag} must be a number above 0")
    return {
        "full_scale_v": full_scale,
        "rate_hz": rate,
        "spacing_m": spacing,
        "relay_channels": parse_assignments(relay or []),
        "channel": channel or [],
        "timezone": timezone,
        "start": start,
    }


def column_names(column: list[str] | None) -> dict[str, str]:
    return {key: str(name) for key, name in parse_assignments(column or []).items()}

"""MQTT topics. A box writes only under `up/<box>/` and reads only under `down/<box>/` and `all/`."""

import re

ROOT = "wayside"
BOX_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
"""The form of a box's name, which is also its client id and its certificate's common name."""

EVENTS = "events"
"""Up: a Batch that must not wait."""
SERIES = "series"
"""Up: a Batch of routine measurements."""
STATUS = "status"
"""Up: a Status, also as the last will."""
ACK = "ack"
"""Down: an Ack."""

HELLO = f"{ROOT}/all/hello"
"""A supervisor has subscribed: boxes send their Status and whatever is not yet acknowledged."""

_UP = re.compile(rf"{ROOT}/up/({BOX_PATTERN[1:-1]})/([a-z_]+)")


def up(box: str, leaf: str) -> str:
    return f"{ROOT}/up/{box}/{leaf}"


def down(box: str, leaf: str) -> str:
    return f"{ROOT}/down/{box}/{leaf}"


def parse_up(topic: str) -> tuple[str, str] | None:
    """The box and the leaf of a topic that a box may write to, or None for any other."""
    match = _UP.fullmatch(topic)
    return (match[1], match[2]) if match else None

"""Looking after a box from the desk: the signed orders that change its config or its software, and their messages."""

import hashlib
import struct
import zlib
from collections.abc import Collection
from typing import Annotated, Any, Literal

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from pydantic import ConfigDict, Field, StringConstraints

from wayside.protocol import wire
from wayside.protocol.signing import Content, RefusedError, seal, unseal
from wayside.protocol.topics import BOX_PATTERN
from wayside.protocol.wire import Items, Label, MalformedMessageError, Message, Sequence, Text

ORDERS = "orders"
"""Down: an Orders, sent whenever a Status shows that the box has another."""
REPORT = "report"
"""Up: a Report."""
WHEEL_FETCH = "wheel_fetch"
"""Up: a WheelFetch."""
WHEEL_PART = "wheel_part"
"""Down: see `pack_part`."""

MAX_ORDER_BYTES = 24 * 1024
MAX_WAITING_ORDERS = 8
MAX_WHEEL_BYTES = 256 * 2**20
FIXED_KEYS = ("format", "box", "state_dir")
"""No order changes these: they say which box this is, and where it keeps its orders."""
HIDDEN = "(hidden)"
"""What stands for a secret in all that leaves a box."""

Digest = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{64}$")]
_PART_HEAD = struct.Struct("<B32sQ")


class _Order(Message):
    issued_ns: Sequence
    """A box takes only an order that is later than the last of its kind, so an old one cannot be sent again."""
    boxes: list[Annotated[str, StringConstraints(pattern=BOX_PATTERN)]] = Field(default_factory=list, max_length=1000)
    """The only boxes that may take it. Empty means any."""
    trial_s: Annotated[float, Field(ge=1, le=86400)] = 300.0
    """The time in which the box must be healthy again."""


class ConfigOrder(_Order):
    values: dict[str, Any]
    """As in the box's TOML file. Tables change key by key, and a list is replaced whole."""


class Wheel(Message):
    file: Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.+!-]{0,240}\.whl$")]
    sha256: Digest
    size: Annotated[int, Field(gt=0, le=MAX_WHEEL_BYTES)]
    unpacked_size: Sequence
    content: Digest
    """Of the files that it installs. A box that has those files does not fetch the wheel."""


class SoftwareOrder(_Order):
    build: Annotated[str, StringConstraints(pattern=r"^[0-9][A-Za-z0-9._+-]{0,63}$")]
    """Wayside's version, and a digest of the wheels."""
    architecture: Label
    python: Label
    wheels: Annotated[list[Wheel], Field(min_length=1, max_length=200)]


Order = ConfigOrder | SoftwareOrder
Kind = Literal["config", "software"]


class Orders(Message):
    """What the supervisor still wants of a box."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    signed: list[bytes] = Field(default_factory=list, max_length=MAX_WAITING_ORDERS)
    """Oldest first."""
    report: Sequence = 0
    """The number of the Report that is asked for, or 0."""

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()[:16] if self.signed or self.report else ""


class Setting(Message):
    key: Text
    value: Any = None
    origin: Text


class Report(Message):
    """A box's account of itself. It holds no secret."""

    number: Sequence
    software: Text
    build: Text
    settings: Annotated[Items[Setting], Field(max_length=20_000)]
    sources: Annotated[str, StringConstraints(max_length=2**18)]
    """The `[[source]]` tables in force, as TOML, from which to write a config order."""
    log: Annotated[Items[Text], Field(max_length=1000)]
    doctor: Annotated[Items[Text], Field(max_length=1000)]


class WheelFetch(Message):
    sha256: Digest
    offset: Sequence


def kind_of(order: Order) -> Kind:
    return "config" if isinstance(order, ConfigOrder) else "software"


def sign_order(order: Order, key: Ed25519PrivateKey) -> bytes:
    content = Content.CONFIG_ORDER if isinstance(order, ConfigOrder) else Content.SOFTWARE_ORDER
    return seal(content, bytes([wire.FORMAT]) + zlib.compress(order.model_dump_json().encode(), 9), key)


def open_order(data: bytes, trusted: Collection[str] | None) -> tuple[str, Order]:
    """The signer and the order, or an InputError."""
    if len(data) > MAX_ORDER_BYTES:
        raise RefusedError(f"oversized: it has {len(data)} bytes, and the limit is {MAX_ORDER_BYTES}")
    is_software = data[9:10] == bytes([Content.SOFTWARE_ORDER])
    signer, body = unseal(Content.SOFTWARE_ORDER if is_software else Content.CONFIG_ORDER, data, None)
    if trusted is not None and signer not in trusted:
        raise RefusedError(f"wrong key: it is signed by {signer}, which is not one of this box's system_keys")
    if is_software:
        return signer, wire.decode(SoftwareOrder, body)
    order = wire.decode(ConfigOrder, body)
    if not order.boxes:
        raise RefusedError("malformed: a config order must name its boxes")
    for key in order.values.keys() & FIXED_KEYS:
        raise RefusedError(f"not allowed: an order cannot change {key!r}")
    return signer, order


def pack_part(sha256: str, offset: int, data: bytes) -> bytes:
    """The format's byte, the wheel's digest, the offset, and the bytes as they are: a wheel is already compressed."""
    return _PART_HEAD.pack(wire.FORMAT, bytes.fromhex(sha256), offset) + data


def unpack_part(payload: bytes) -> tuple[str, int, bytes]:
    if len(payload) <= _PART_HEAD.size or payload[0] != wire.FORMAT:
        raise MalformedMessageError("not a part of a wheel")
    _, digest, offset = _PART_HEAD.unpack_from(payload)
    return digest.hex(), offset, payload[_PART_HEAD.size :]

"""How captures travel: the box sends one Chunk, and waits for the Progress that says where to go on.

The supervisor's answer is the only state, so either end can restart, and a message can be lost or repeated.
"""

import struct
import zlib
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints

from wayside.errors import NewerFormatError
from wayside.protocol.wire import FORMAT, Label, MalformedMessageError, Message, Nanoseconds, Sequence, Text

CHUNK = "capture_chunk"
"""Up: a Chunk."""
PROGRESS = "capture_progress"
"""Down: a Progress."""
REQUEST = "capture_request"
"""Down: a Request, sent again until it is answered."""
REPLY = "capture_reply"
"""Up: a Reply."""

MAX_CHUNK_BYTES = 64 * 1024
LONGEST_REQUEST_S = 3600

_HEAD = struct.Struct("<B32sQQ")
_CHECKSUM = struct.Struct("<I")
RequestId = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{16}$")]


@dataclass(frozen=True)
class Chunk:
    """A piece of a capture's file. One with no data asks how much the supervisor has."""

    sha256: str
    """Of the whole file."""
    size: int
    offset: int = 0
    data: bytes = b""

    def encode(self) -> bytes:
        body = _HEAD.pack(FORMAT, bytes.fromhex(self.sha256), self.size, self.offset) + self.data
        return body + _CHECKSUM.pack(zlib.crc32(body))

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        if payload and FORMAT < payload[0] < ord(" "):
            raise NewerFormatError("The chunk", payload[0], FORMAT)
        body, checksum = payload[: -_CHECKSUM.size], payload[-_CHECKSUM.size :]
        if len(body) < _HEAD.size or _CHECKSUM.pack(zlib.crc32(body)) != checksum:
            raise MalformedMessageError("the chunk is cut short, or fails its checksum")
        _, digest, size, offset = _HEAD.unpack_from(body)
        data = body[_HEAD.size :]
        if len(data) > MAX_CHUNK_BYTES or not 0 < size < 2**62 or offset + len(data) > size:
            raise MalformedMessageError(f"a chunk lies inside its file and has at most {MAX_CHUNK_BYTES} bytes")
        return cls(digest.hex(), size, offset, data)


class Progress(Message):
    sha256: Text
    state: Literal["partial", "stored", "later", "refused"]
    """Go on from `received`; it is on disk, so delete it; keep it and try later; it will never be taken."""
    received: Sequence = 0
    cause: Text = ""


class Request(Message):
    id: RequestId
    source: Label
    at_ns: Nanoseconds | None = None
    """None for now."""
    before_s: Annotated[float, Field(ge=0, le=LONGEST_REQUEST_S)] | None = None
    after_s: Annotated[float, Field(ge=0, le=LONGEST_REQUEST_S)] | None = None
    """None for the box's own setting."""
    expires_ns: Nanoseconds
    reason: Annotated[str, StringConstraints(max_length=500)] = ""


class Reply(Message):
    id: RequestId
    refusal: Text = ""
    """Empty if the capture is being made."""

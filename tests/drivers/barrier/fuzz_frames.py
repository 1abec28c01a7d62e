"""What must hold of the frame parser for any bytes. To fuzz it, with atheris installed:

python -m tests.drivers.barrier.fuzz_frames -max_total_time=60
"""

import struct
import sys
import tempfile
import zlib
from pathlib import Path

import numpy as np


def sealed(data):
    """The bytes with right checksums wherever a header might start, so that a fuzzer gets past them."""
    data = bytearray(data)
    for start in reversed([at for at in range(len(data) - 11) if data[at : at + 2] == b"WB"]):
        struct.pack_into("<H", data, start + 10, zlib.crc32(data[start : start + 10]) & 0xFFFF)
        end = start + 12 + 10 * struct.unpack_from("<H", data, start + 4)[0]
        if end + 4 <= len(data):
            struct.pack_into("<I", data, end, zlib.crc32(data[start:end]))
    return bytes(data)


def check(data, piece):
    from wayside_drivers.barrier.frames import MOST_RECEIVERS, FrameParser, frame_size

    whole, cut = FrameParser(), FrameParser()
    frames = whole.feed(data)
    found = [frame.encode() for frame in frames]
    assert found == [frame.encode() for at in range(0, len(data), piece) for frame in cut.feed(data[at : at + piece])]
    assert all(one in data for one in found)
    assert all(abs(frame.values).max() <= 2**31 for frame in frames)
    for parser in (whole, cut):
        assert sum(map(len, found)) + parser.skipped + len(parser.held) == len(data)
        assert len(parser.held) < frame_size(MOST_RECEIVERS)


def check_any(data):
    if data:
        check(sealed(data[1:]) if data[0] & 1 else data[1:], 1 + data[0] // 2)


if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["wayside_drivers.barrier.frames"]):
        from wayside_drivers.barrier.frames import Frame
    with tempfile.TemporaryDirectory() as corpus:
        # The fuzzer cannot see inside bytes.find, so it would never hit on the magic by itself.
        for receivers in (1, 2, 5):
            frame = Frame(receivers, 3, np.ones((5, receivers), dtype=np.int16)).encode()
            Path(corpus, str(receivers)).write_bytes(bytes([receivers]) + frame * 2)
        atheris.Setup([*sys.argv, corpus], check_any)
        atheris.Fuzz()

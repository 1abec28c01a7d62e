import struct
import zlib

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.drivers.barrier.fuzz_frames import check, sealed
from wayside_drivers.barrier.frames import Frame, FrameParser

frames = st.builds(
    Frame, st.integers(0, 2**32 - 1), st.integers(0, 16), arrays(np.int16, st.tuples(st.just(5), st.integers(1, 6)))
)
litter = st.lists(st.binary(max_size=12) | st.sampled_from([b"W", b"WB", b"WB\x01\x00\x01\x00"])).map(b"".join)
repeatable = settings(max_examples=100, deadline=None, database=None)


def encoded(found):
    return [frame.encode() for frame in found]


def test_the_documented_layout():
    header = b"WB" + bytes([1, 3]) + struct.pack("<HI", 2, 7)
    data = header + struct.pack("<H10h", zlib.crc32(header) & 0xFFFF, 1, 2, 3, 4, -5, 6, 7, 8, 900, 901)
    (frame,) = FrameParser().feed(data + struct.pack("<I", zlib.crc32(data)))
    assert frame.counter == 7
    assert frame.values.tolist() == [[8, 16], [24, 32], [-40, 48], [56, 64], [900, 901]]


@seed(1)
@repeatable
@given(st.lists(st.tuples(litter, frames), max_size=4), st.integers(1, 50))
def test_every_frame_is_found_among_litter_however_the_bytes_come(parts, piece):
    data = b"".join(junk + frame.encode() for junk, frame in parts)
    assert encoded(FrameParser().feed(data)) == encoded(frame for _, frame in parts)
    check(data, piece)


@seed(2)
@repeatable
@given(frames, frames, st.data())
def test_a_flipped_bit_costs_one_frame_and_no_delay(first, second, data):
    damaged = bytearray(first.encode())
    bit = data.draw(st.integers(0, 8 * len(damaged) - 1))
    damaged[bit // 8] ^= 1 << bit % 8
    assert encoded(FrameParser().feed(bytes(damaged) + second.encode())) == [second.encode()]


@seed(3)
@repeatable
@given(frames, frames, st.data())
def test_a_frame_cut_short_costs_no_other(first, second, data):
    kept = first.encode()[: data.draw(st.integers(0, len(first.encode()) - 5))]
    assert encoded(FrameParser().feed(kept + second.encode() * 3)) == [second.encode()] * 3


@seed(4)
@repeatable
@given(litter, st.integers(1, 50))
def test_any_bytes_with_good_checksums_are_accounted_for(data, piece):
    check(sealed(data), piece)


@pytest.mark.parametrize(("version", "shift", "receivers"), [(2, 0, 1), (1, 17, 1), (1, 0, 0), (1, 0, 4097)])
def test_a_sound_header_with_values_out_of_range_is_skipped(version, shift, receivers):
    parser = FrameParser()
    assert parser.feed(sealed(struct.pack("<2sBBH", b"WB", version, shift, receivers) + bytes(20))) == []
    assert parser.held == b""

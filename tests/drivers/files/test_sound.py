import struct

import numpy as np
import pytest
import soundfile

from wayside import Block, Gap, InputError
from wayside_drivers.files.reader import FileOptions
from wayside_drivers.files.recording import open_reader

RATE_HZ = 32000
SOUND = np.random.default_rng(1).integers(-20000, 20000, (70001, 2)).astype(np.float32) / 32768


def save(path, subtype="PCM_16", format="WAV", sound=SOUND):
    soundfile.write(path, sound, RATE_HZ, subtype, format=format)
    return bytearray(path.read_bytes())


def read(path, size=5000, **options):
    reader = open_reader(path, FileOptions(**options))
    blocks = list(reader.blocks(size))
    assert [block.first_sample for block in blocks] == list(range(0, reader.length, size))
    return np.concatenate([block.samples for block in blocks])


@pytest.mark.parametrize(
    ("format", "subtype"),
    [
        *(
            (format, subtype)
            for format in ("WAV", "WAVEX", "RF64")
            for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT")
        ),
        ("WAV", "DOUBLE"),
        ("FLAC", "PCM_16"),
        ("FLAC", "PCM_24"),
    ],
)
def test_every_format_gives_the_same_volts(tmp_path, caplog, format, subtype):
    save(tmp_path / "voie é.raw", subtype, format)
    np.testing.assert_array_equal(read(tmp_path / "voie é.raw", full_scale_v=4), 4 * SOUND)
    assert not caplog.records


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "PCM_32", "FLOAT"])
@pytest.mark.parametrize("format", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("stated", [0, 0xFFFFFFFF, 0x7FFFFFFF, 24000])
def test_sizes_that_were_never_filled_in_lose_nothing(tmp_path, caplog, format, subtype, stated):
    path = tmp_path / "cut.wav"
    data = save(path, subtype, format)
    at = data.index(b"data")
    whole = stated if stated != 24000 else at + stated
    if format == "RF64":
        struct.pack_into("<QQQ", data, data.index(b"ds64") + 8, whole, stated, 0)
    else:
        struct.pack_into("<I", data, 4, whole)
        struct.pack_into("<I", data, at + 4, stated)
    path.write_bytes(data[:-1])
    np.testing.assert_array_equal(read(path), SOUND[:-1])
    assert "was not finished" in caplog.text


def test_a_file_cut_inside_a_frame_keeps_its_whole_frames(tmp_path, caplog):
    path = tmp_path / "cut.wav"
    path.write_bytes(save(path, "PCM_24")[: -6 * 1000 - 2])
    np.testing.assert_array_equal(read(path), SOUND[:-1001])
    assert "cut short" in caplog.text


@pytest.mark.parametrize(
    "tail",
    [b"LIST\x04\0\0\0INFO", b"LIST\xff\0\0\0IN", b"abcd\x03\0\0\0xyz\0", b"TAG" + b"x" * 125, bytes(300)],
    ids=["list", "cut list", "unknown chunk", "id3v1", "padding"],
)
def test_what_follows_the_samples_is_not_taken_for_more(tmp_path, tail):
    path = tmp_path / "tagged.wav"
    path.write_bytes(save(path, "PCM_24", sound=SOUND[:, :1]) + tail)
    np.testing.assert_array_equal(read(path), SOUND[:, :1])


@pytest.mark.parametrize("cut", [0, 100_000])
@pytest.mark.parametrize("length_is_stated", [True, False])
def test_a_flac_file_that_was_never_closed_gives_its_whole_frames(tmp_path, cut, length_is_stated):
    path = tmp_path / "cut.flac"
    data = save(path, format="FLAC")
    if not length_is_stated:
        data[22:42] = bytes(20)
    path.write_bytes(data[: len(data) - cut])
    samples = read(path)
    assert len(samples) >= len(SOUND) * (1 - cut / len(data)) - (4096 if cut else 0)
    np.testing.assert_array_equal(samples, SOUND[: len(samples)])


def test_damage_inside_a_flac_file_is_a_gap_and_the_rest_keeps_its_place(tmp_path):
    path = tmp_path / "damaged.flac"
    data = save(path, format="FLAC")
    data[100_000:100_512] = bytes(512)
    path.write_bytes(data)
    items = list(open_reader(path, FileOptions()).blocks(5000))
    blocks = [item for item in items if isinstance(item, Block)]
    assert [item.cause for item in items if isinstance(item, Gap)] == ["damaged.flac is damaged here"]
    for block in blocks:
        np.testing.assert_array_equal(block.samples, SOUND[block.first_sample : block.end_sample])
    assert blocks[-1].end_sample == len(SOUND)
    assert sum(map(len, blocks)) >= len(SOUND) - 3 * 4096


def test_full_scale_counts_as_clipping_only_in_whole_numbers(tmp_path):
    sound = np.array([0.0, 1.0, -1.0, 0.9])
    for subtype, clipped in (("PCM_16", [False, True, True, False]), ("FLOAT", [False] * 4)):
        save(tmp_path / "loud.wav", subtype, sound=sound)
        (block,) = open_reader(tmp_path / "loud.wav", FileOptions(full_scale_v=5)).blocks(10)
        assert block.clipped[:, 0].tolist() == clipped


def test_a_relay_channel_becomes_the_circuit_s_side_signal(tmp_path):
    picked = np.arange(len(SOUND)) < 40000
    save(tmp_path / "relay.wav", sound=np.column_stack([SOUND, 0.5 * picked]))
    reader = open_reader(tmp_path / "relay.wav", FileOptions(relay_channels={1: 2}))
    blocks = list(reader.blocks(777))
    relay = np.concatenate([block.relay for block in blocks])
    assert reader.stream.channels == reader.stream.sides[0].columns == 2
    np.testing.assert_array_equal(np.concatenate([block.samples for block in blocks]), SOUND)
    np.testing.assert_array_equal(relay[:, 1], picked)
    assert (relay[:, 0] == -1).all()


@pytest.mark.parametrize(
    ("keep", "options", "cause"),
    [
        (44, {}, "no samples"),
        (46, {}, "no samples"),
        (30, {}, "not a readable sound file"),
        (3, {}, "not a readable sound file"),
        (None, {"relay_channels": {0: 2}}, "names channel 2, but the channels are 0 to 1"),
        (None, {"relay_channels": {0: 0}}, "both as a circuit and as a relay"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, keep, options, cause):
    path = tmp_path / "bad.wav"
    path.write_bytes(save(path)[:keep])
    with pytest.raises(InputError, match=rf"bad\.wav: .*{cause}"):
        read(path, **options)


@pytest.mark.parametrize("format", ["WAVEX", "RF64", "FLAC"])
def test_a_spoilt_header_is_read_or_refused_and_nothing_else(tmp_path, format):
    path = tmp_path / "spoilt.wav"
    clean, random, refused = save(path, format=format, sound=SOUND[:300]), np.random.default_rng(2), 0
    for _ in range(150):
        data = clean.copy()
        data[random.integers(4, 110)] = random.choice([0, 1, 127, 255])
        path.write_bytes(data)
        try:
            assert list(open_reader(path, FileOptions()).blocks(1000))
        except InputError:
            refused += 1
    assert 0 < refused < 150

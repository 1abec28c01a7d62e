"""MATLAB, TDMS, COMTRADE, MDF, interrogators' files and a phone's tables."""

import pickle
import struct
from datetime import UTC, datetime, timedelta

import asammdf
import comtrade
import dascore
import h5py
import nptdms
import numpy as np
import pytest
import scipy.io

from wayside import InputError
from wayside_lab import read

TIMES = np.arange(2000) / 8000
VOLTS = np.random.default_rng(0).normal(0, 0.4, (2000, 2)).astype(np.float32)
TEN = datetime(2026, 11, 3, 10, tzinfo=UTC)


def save_7_3(path, variables):
    """As MATLAB does: HDF5 after a header of 512 bytes, with every array transposed."""

    def fill(group, values):
        for name, value in values.items():
            if isinstance(value, dict):
                fill(group.create_group(name), value)
            else:
                codes = np.array([list(map(ord, value))], np.uint16) if isinstance(value, str) else value
                kind = b"char" if isinstance(value, str) else b"double"
                group.create_dataset(name, data=np.atleast_2d(codes).T).attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_7_3])
@pytest.mark.parametrize(
    "variables",
    [
        {"t": TIMES, "a": VOLTS[:, 0], "b": VOLTS[:, 1], "window": np.ones(16)},
        {"Fs": 8000.0, "data": VOLTS},
        {"Tinterval": 1.25e-4, "Tstart": -0.1, "x": VOLTS.T},
        {"data": np.column_stack([TIMES, VOLTS])},
        {"scope": {"time_ms": 1e3 * TIMES, "signals": {"values": 1e3 * VOLTS, "unit": "mV"}}},
    ],
)
def test_matlab(tmp_path, save, variables):
    save(tmp_path / "a.mat", variables)
    found = read(tmp_path / "a.mat")
    assert found.rate_hz == 8000
    np.testing.assert_allclose(found, VOLTS, rtol=1e-6)
    np.testing.assert_allclose(read(tmp_path / "a.mat", channel=found.names[1]), VOLTS[:, 1:], rtol=1e-6)


def test_tdms_in_segments_with_groups_of_two_rates_and_a_cut_end(tmp_path, caplog):
    facts = {"wf_increment": 1.25e-4, "wf_start_time": np.datetime64("2026-11-03T10:00"), "unit_string": "mV"}
    with nptdms.TdmsWriter(tmp_path / "a.tdms") as writer:
        writer.write_segment([nptdms.ChannelObject("Slow", "Heat", np.arange(5.0), {"wf_increment": 0.5})])
        for part in np.split(1e3 * VOLTS, 4):
            writer.write_segment([nptdms.ChannelObject("Rail", name, part[:, k], facts) for k, name in enumerate("AB")])
    found = read(tmp_path / "a.tdms")
    assert (found.rate_hz, found.start, found.names, found.stream.signal) == (8000, TEN, ("A", "B"), None)
    np.testing.assert_allclose(found, VOLTS, rtol=1e-6)
    slow = read(tmp_path / "a.tdms", channel="Heat")
    assert (slow.rate_hz, slow.shape) == (2, (5, 1))
    with pytest.raises(InputError, match="differ in their rate"):
        read(tmp_path / "a.tdms", channel=["A", "Heat"])
    (tmp_path / "a.tdms").write_bytes((tmp_path / "a.tdms").read_bytes()[:-402])
    np.testing.assert_allclose(read(tmp_path / "a.tdms"), VOLTS[:1899], rtol=1e-6)
    assert "cut short" in caplog.text


def test_real_tdms_files_agree_with_their_library(shared_data):
    for name, start in (("raw1", datetime(2016, 12, 15, 22, 35, 21, tzinfo=UTC)), ("big_endian", None)):
        path = shared_data / f"instruments/ni-tdms/{name}.tdms"
        channels, found = nptdms.TdmsFile.read(path).groups()[0].channels(), read(path)
        assert (found.rate_hz, found.start) == (pytest.approx(1 / channels[0].properties["wf_increment"]), start)
        np.testing.assert_allclose(found, np.column_stack([one[:] for one in channels]), rtol=1e-6)


def test_an_interrogators_tdms_with_more_segments_an_old_version_or_a_cut_end(shared_data, tmp_path):
    path = shared_data / "das/iDAS005_tdms_example.626.tdms"
    patch, whole = dascore.read(path)[0], path.read_bytes()
    raw = whole[28 + struct.unpack_from("<Q", whole, 20)[0] :]
    again = struct.pack("<4sIIQQ", b"TDSm", whole[4] & ~0x06, 4713, len(raw), 0) + raw
    for data, rows in (
        (whole + again, 2000),
        (whole[:8] + struct.pack("<I", 4712) + whole[12:], 1000),
        (whole[: -2 * 1152 * 300 - 7], 699),
        ((whole + again)[: -2 * 1152 * 300 - 7], 1699),
    ):
        (tmp_path / "a.tdms").write_bytes(data)
        found = read(tmp_path / "a.tdms")
        np.testing.assert_array_equal(found, np.tile(patch.data, (2, 1))[:rows])
        assert (found.stream.signal, found.stream.spacing_m) == ("das", pytest.approx(patch.get_coord("distance").step))
        assert abs(found.stream.start_ns - patch.get_coord("time").min().astype(int)) < 2000


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("format", "name"), [("SEGY", "a.sgy"), ("SEGY", "a.0001"), ("DASDAE", "a.fibre")])
def test_what_dascore_reads_is_read_whatever_its_suffix(tmp_path, format, name):
    patch = dascore.get_example_patch(shape=(6, 500))
    dascore.write(patch, tmp_path / name, format)
    found = read(tmp_path / name)
    assert (found.rate_hz, found.stream.signal) == (250, "das")
    np.testing.assert_allclose(found, patch.data.T, rtol=1e-6)


def test_the_real_comtrade_record_agrees_with_its_library_and_its_zone(shared_data):
    folder = shared_data / "instruments/comtrade"
    record = comtrade.load(str(folder / "sample_ascii.cfg"))
    for path in (*folder.glob("sample_ascii.*"), folder):
        found = read(path)
        assert (found.rate_hz, found.units) == (1200, ("A",) * 4)
        assert found.start == record.start_timestamp.replace(tzinfo=UTC) + timedelta(hours=5.5)
        np.testing.assert_allclose(found, np.transpose(record.analog), rtol=1e-6)
    assert list(read(folder / "sample_ascii.cff", channel="51A")[:, 0]) == list(record.status[0])


def test_binary_comtrade_in_kilovolts_with_a_cut_end(tmp_path, caplog):
    lines = "S,D,1999|1,1A,0D|1,Ü,,,kV,0.001,0,0,-32767,32767,1,1,P|50|1|4000,100|03/11/2026,11:00:00.000000"
    (tmp_path / "A.CFG").write_text(f"{lines}|03/11/2026,11:00:00.0|BINARY|1|".replace("|", "\r\n"), "cp1252")
    (tmp_path / "A.DAT").write_bytes(b"".join(struct.pack("<IIh", k + 1, 250 * k, k) for k in range(80)) + b"\1\2")
    found = read(tmp_path, timezone="+01:00")
    assert (found.rate_hz, found.start, found.names, found.units) == (4000, TEN, ("Ü",), ("V",))
    np.testing.assert_allclose(found[:, 0], np.arange(80), rtol=1e-6)
    assert "cut short" in caplog.text


def test_mdf_with_a_pause_and_a_second_group(tmp_path):
    times = 5 + TIMES + (TIMES >= 0.1)
    with asammdf.MDF(version="4.10") as mdf:
        mdf.header.start_time = TEN
        mdf.append([asammdf.Signal(np.arange(4.0), np.arange(4.0), name="Speed", unit="km/h")])
        mdf.append([asammdf.Signal(1e3 * VOLTS[:, k], times, name=name, unit="mV") for k, name in enumerate("AB")])
        mdf.save(tmp_path / "a.mf4", compression=2)
    found = read(tmp_path / "a.mf4")
    assert (found.rate_hz, found.start, found.gaps[0][:2]) == (8000, TEN + timedelta(seconds=5), (800, 8800))
    np.testing.assert_allclose(np.delete(found, np.s_[800:8800], axis=0), VOLTS, rtol=1e-6)
    assert read(tmp_path / "a.mf4", channel="speed").units == ("km/h",)


@pytest.mark.parametrize("app", ["phyphox", "Sensor Logger"])
def test_a_phones_gyro_and_speed_are_one_recording(tmp_path, app):
    def save(name, header, count, rate_hz, cells):
        times = [k / rate_hz for k in range(count)]
        clock = [f"{t}" if app == "phyphox" else f"{round((TEN.timestamp() + t) * 1e3)}000000,{t}" for t in times]
        lead = '"Time (s)"' if app == "phyphox" else "time,seconds_elapsed"
        (tmp_path / name).write_text(
            f"{lead},{header}\n" + "".join(f"{a},{cells(t)}\n" for a, t in zip(clock, times, strict=True))
        )

    if app == "phyphox":
        save("Gyroscope.csv", ",".join(f'"Gyroscope {a} (rad/s)"' for a in "xyz"), 500, 50, lambda t: "0.3,0.2,0.1")
        save("Accelerometer.csv", '"X (m/s^2)","Y (m/s^2)","Z (m/s^2)"', 500, 50, lambda t: "0,0,9.8")
        save("Location.csv", '"Latitude (°)","Velocity (m/s)"', 11, 1, lambda t: f"52.1,{2 * t}")
        (tmp_path / "meta").mkdir()
        (tmp_path / "meta/time.csv").write_text(f"event,experiment time,system time\nSTART,0.0,{TEN.timestamp()}\n")
    else:
        save("Gyroscope.csv", "z,y,x", 500, 50, lambda t: "0.1,0.2,0.3")
        save("Accelerometer.csv", "z,y,x", 500, 50, lambda t: "9.8,0,0")
        save("Location.csv", "speedAccuracy,speed", 11, 1, lambda t: f"1,{-1 if t == 4 else 2 * t}")
    found = read(tmp_path)
    assert (found.stream.signal, found.rate_hz, found.start, len(found)) == ("gyro", 50, TEN, 500)
    np.testing.assert_allclose(found[:, 0], np.degrees(0.1), rtol=1e-4)
    np.testing.assert_allclose(found.side["speed_mps"][:, 0], 2 * found.time_s, atol=1e-3)
    pair = [tmp_path / "Location.csv", tmp_path / "Gyroscope.csv"]
    np.testing.assert_allclose(read(pair, channel="x")[:, 0], np.degrees(0.3), rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.dxd", b"MULTI_STREAM_FILE", "Dewesoft.*Export it"),
        ("a.xlsx", b"PK\x03\x04", "spreadsheet.*CSV"),
        ("a.pkl", pickle.dumps("dascore.core"), "pickle"),
        ("a.mat", b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM\x0e\0\0\0\xff", "not a whole MATLAB file"),
        ("a.mf4", b"MDF     4.10    ", "not a whole MDF file"),
        ("a.tdms", b"TDSm\x0e", "TDMS file"),
        ("a.cfg", b"S,D,1999\n", "also needs a.dat"),
    ],
    ids=range(7),
)
def test_what_cannot_be_read_is_named(tmp_path, name, data, message):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read(tmp_path / name)


def test_an_array_of_channels_by_time_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((2, 320_000), np.int8))
    with pytest.raises(InputError, match=r"a\.npy: its shape \(2, 320000\) looks like channels × time[^\n]*$"):
        read(tmp_path / "a.npy", rate_hz=32000)

"""Tables from scopes and loggers. The layouts follow those of several makers; the files are made here."""

import csv
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from wayside import InputError
from wayside.tables import _numeric, _pieces
from wayside_drivers.files import _scope
from wayside_drivers.files._clock import Clock
from wayside_lab import read

TIMES = np.arange(400) / 8000
VOLTS = np.round(np.random.default_rng(0).normal(0, 0.4, 400), 4)
TEN = datetime(2026, 11, 3, 10, tzinfo=UTC)


def table(head, row, tail=""):
    return head + "".join(row(k, t, v) + "\n" for k, (t, v) in enumerate(zip(TIMES, VOLTS, strict=True))) + tail


def plain(k, t, v):
    return f"{t:.6f},{v}"


def beside(k, t, v):
    notes = ["Record Length,4.0e+02", "Sample Interval,1.25e-04", "Vertical Units,V", "Source,CH1", "Probe Atten,1"]
    return f"{notes[k] if k < 5 else ','},,{t - 0.02:>12.9f},{v:>10},"


LAYOUTS = {
    "no header": table("", plain),
    "value, then time": table("", lambda k, t, v: f"{v},{t}"),
    "units in a row": table("Time,Channel A\n(ms),(mV)\n\n", lambda k, t, v: f"{1e3 * t:.4f},{1e3 * v:.1f}"),
    "units in words": table("x-axis,1\nsecond,Volt\n", lambda k, t, v: f"{t:+.6E},{v:+.5E}"),
    "units in names": table("t_us\tU [mV]\n", lambda k, t, v: f"{125 * k}\t{1e3 * v:.1f}"),
    "decimal commas": table("Zeit;Kanal A\n(s);(V)\n", lambda k, t, v: f"{t:.6f};{v}".replace(".", ",")),
    "quoted commas": table('"Time (s)","U (V)"\n', lambda k, t, v: f'"{t:.6f}","{v}"'.replace(".", ",")),
    "spaces": table("% made by a solver\n% Time (s)   U (V)\n", lambda k, t, v: f"  {t:.6e}   {v}"),
    "spaces and commas": table("", lambda k, t, v: f"{t:.6f} {v}".replace(".", ",")),
    "notes beside": table("", beside),
    "notes above": table("Model,X1\nSample Interval,1.25e-4\nRecord Length,400\n\nTIME,CH1\n", plain),
    "numbers in notes": table("SCOPE,123,Waveform\nSegments,1,SegmentSize,400\n1,2\nTime,Ampl\n", plain),
    "a line break in a heading": table(
        'X,CH1,Start,Increment,\n"Sequence\nnumber",Volt,-1e-3,1.25e-4,\n', lambda k, t, v: f"{k},{v},"
    ),
    "start and increment": table("X,CH1,Start,Increment,\nSequence,Volt,-1e-3,1.25e-4,\n", lambda k, t, v: f"{k},{v},"),
    "increment in a heading": table("CH1V,t0 = -6e-3,tInc = 1.25e-4\n", lambda k, t, v: f"{v},,"),
    "rate in a comment": table("#Sample rate: 8 kHz\n#Samples: 400\n", lambda k, t, v: f"{v}"),
    "period in a note": table("Time interval :,125.0uS\n\n,CH1/mV\n", lambda k, t, v: f"{k + 1},{1e3 * v:.1f}"),
    "empty first column": table('"TraceName","CH1"\n"VUnit","V"\n"HResolution",1.25E-04\n', lambda k, t, v: f",{v}"),
    "index and time": table("No.,Time (s),CH1 (V),Remark\n", lambda k, t, v: f"{k + 1},{t:.6f},{v},fine"),
    "unnamed index and time": table("", lambda k, t, v: f"{k},{t:.6f},{v}"),
    "milliseconds with no unit": table("Sample rate,8000\nTime,CH1\n", lambda k, t, v: f"{1e3 * t:.3f},{v}"),
    "coarse times": table("Time (s),U (V)\n", lambda k, t, v: f"{t:.3f},{v}"),
    "few digits": table("Time (s),U (V)\n", lambda k, t, v: f"{t:.2e},{v}"),
    "a footer": table("Time (s),U (V)\n", plain, "\nEnd of data\nPoints,400\n"),
    "a cut last line": table("Time (s),U (V)\n", plain, "0.05"),
    "zeros after a power cut": table("Time (s),U (V)\n", plain, "\0" * 300_000),
    "the header again": table("Time (s),U (V)\n", lambda k, t, v: "Time (s),U (V)\n" * (k == 200) + plain(k, t, v)),
    "times of day": table("Time,U\n", lambda k, t, v: f"{TEN + timedelta(hours=14, seconds=t - 0.02):%T.%f},{v}"),
}


def written(tmp_path, text, encoding="utf-8", newline="\n"):
    (tmp_path / "scope.csv").write_text(text, encoding, newline=newline)
    return tmp_path / "scope.csv"


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_each_layout_gives_the_same_samples(tmp_path, layout, encoding, newline):
    found = read(written(tmp_path, LAYOUTS[layout], encoding, newline))
    assert (found.rate_hz, found.shape, found.gaps, found.start) == (8000, (400, 1), (), None)
    np.testing.assert_allclose(found[:, 0], VOLTS, atol=1e-6)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_small_pieces_the_spool_and_pandas_change_nothing(tmp_path, layout, monkeypatch):
    monkeypatch.setattr(_pieces.pieces_of, "__defaults__", (3001,))
    monkeypatch.setattr(_numeric, "_WORTH_PANDAS_BYTES", 0)
    monkeypatch.setattr(_scope._Spool, "LEAST_TABLE_BYTES", 0)
    found = read(written(tmp_path, LAYOUTS[layout], newline="\r\n"))
    assert (found.rate_hz, found.gaps) == (8000, ())
    np.testing.assert_allclose(found[:, 0], VOLTS, atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        table("#Date Time: 2026-11-03 11:00:00\nTime (s),U (V)\n", plain),
        table("Date,2026/11/03\nTime,11:00:00.0\n\nTime (s),U (V)\n", plain),
        table("Segment,TrigTime\n#1,3-Nov-2026 11:00:01\nTime,Ampl\n", lambda k, t, v: plain(k, t - 1, v)),
        table("Stamp,U\n", lambda k, t, v: f"2026-11-03 11:00:{t:09.6f},{v}"),
        table("Date;Time;U\n", lambda k, t, v: f"03.11.2026;11:00:{t:09.6f};{v}"),
        table("Stamp,U\n", lambda k, t, v: f"2026-11-03T10:00:{t:09.6f}Z,{v}"),
        table("timestamp,U\n", lambda k, t, v: f"{TEN.timestamp() + t:.6f},{v}"),
        table("timestamp,U\n", lambda k, t, v: f"{int(TEN.timestamp()) * 10**6 + 125 * k},{v}"),
    ],
    ids=range(8),
)
def test_the_start_comes_from_a_note_or_from_the_times(tmp_path, text):
    found = read(written(tmp_path, text), timezone="Europe/Paris")
    assert (found.start, found.rate_hz, found.shape) == (TEN, 8000, (400, 1))


def test_the_hour_that_comes_twice_is_no_step_back(tmp_path):
    local = [*range(7100, 10800), *range(7200, 7300)]
    rows = "".join(f"2026-10-25 {s // 3600:02}:{s // 60 % 60:02}:{s % 60:02},1\n" for s in local)
    found = read(written(tmp_path, "Time,U\n" + rows), timezone="Europe/Paris")
    assert (found.rate_hz, len(found), found.gaps) == (1, 3800, ())


def test_missing_rows_and_empty_rows_are_gaps_and_a_channel_is_picked(tmp_path):
    def row(k, t, v):
        return f"{t + 2 * (k >= 100):.6f}," + ("," if 200 <= k < 210 else f"{v},{'∞' if k == 5 else k}")

    path = written(tmp_path, table("Time (s),Rail (V),Feed (mA)\n", row))
    found = read(path)
    assert (found.names, found.units, len(found)) == (("Rail", "Feed"), ("V", "A"), 16400)
    assert [gap[:2] for gap in found.gaps] == [(100, 16100), (16200, 16210)]
    for channel in ("feed", "Feed (A)", 1, "1"):
        np.testing.assert_allclose(read(path, channel=channel)[4:7, 0], [0.004, np.nan, 0.006])
    with pytest.raises(InputError, match=r"no channel 'Rall'.*0 \(Rail\), 1 \(Feed\)"):
        read(path, channel="Rall")


def spoilt(row, text):
    return table("Time (s),U (V)\n", lambda k, t, v: text if k == row else plain(k, t, v))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (spoilt(0, "#DIV/0!,0.1"), "line 2, column 'Time'.*not a number"),
        (spoilt(0, "NaN,0.1"), "line 2: the time is missing"),
        (spoilt(0, "0,high"), "line 2, column 'U': 'high' is not a number"),
        (spoilt(300, "reset,0.1"), "line 302.*'reset' is not a number"),
        (spoilt(300, "0.0375,0,1"), "line 302 has 3 cells"),
        (spoilt(300, "0.01,0.1"), "line 302: the time goes back"),
        (table("Time (s),U (V)\n", lambda k, t, v: f"{t},{v} V"), "line 2.* V' is not a number"),
        (table("Time (s),U (V)\n", lambda k, t, v: f"{t:.6f},{v:.4f}".replace(".", ",")), "decimal commas"),
        (table("Index,U\n", lambda k, t, v: f"{k},{v}"), "--rate"),
        (table("Time (s),U\n", lambda k, t, v: f"0.0,{v}"), "--rate"),
        (table("Time (s),U\n", lambda k, t, v: f"{k * k},{v}"), "too uneven"),
        ("Time (s),U (V)\n", "no rows of numbers"),
        ("1.5," * 5000 + "1\n", "limit of 4,096 columns"),
        ("1.5," * 100_000, "limit of 200,000 characters"),
    ],
    ids=range(14),
)
def test_a_bad_table_is_refused_with_its_line_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"scope\.csv: .*{message}"):
        read(written(tmp_path, text))


def timing_of(times_s):
    clock = Clock()
    for piece in np.array_split(times_s, 7):
        clock.add(piece)
    return clock.timing()


@pytest.mark.parametrize("rate_hz", [1000, 7500, 8000, 9900, 10_000, 25_600, 44_100, 48_000])
@pytest.mark.parametrize("form", ["%.7f", "%.5f", "%.4f", "%.3f", "%.2f", "%.4e", "float32", "jitter"])
def test_rounding_and_jitter_are_no_pause_but_a_pause_is_found(rate_hz, form):
    rng = np.random.default_rng(rate_hz)
    for missing in (0, rate_hz // 2):
        exact = (np.arange(20_000) + missing * (np.arange(20_000) >= 11_111)) / rate_hz + rng.uniform(0, 0.1)
        if "%" in form:
            stated = np.array([float(form % one) for one in exact])
        else:
            stated = exact + rng.uniform(0, 0.9 / rate_hz, 20_000) if form == "jitter" else (exact + 300).astype("f4")
        timing = timing_of(stated.astype(float))
        assert timing.rate_hz == pytest.approx(rate_hz, rel=2e-4)
        assert np.array(timing.pauses) == pytest.approx(np.array([(11_111, missing)] * bool(missing)), abs=2)


def test_single_lost_rows_are_each_a_pause():
    lost = np.sort(np.random.default_rng(1).choice(np.arange(10, 29_990, 3), 200, replace=False))
    timing = timing_of(np.round(np.delete(np.arange(30_000), lost) / 10_000, 4))
    assert (timing.rate_hz, timing.pauses) == (10_000, tuple((row - k, 1) for k, row in enumerate(lost)))


def test_real_scopes_agree_with_their_own_headers(shared_data):
    paths = sorted((shared_data / "instruments/rigol").glob("*.csv"))
    assert len(paths) >= 6
    for path in paths:
        rows = list(csv.reader(path.read_text().splitlines()))
        data = np.array([[float(cell) for cell in row if cell] for row in rows if row[0][:1] in set("-0123456789")])
        stated = rows[1][rows[0].index("Increment")] if "Increment" in rows[0] else None
        step_s = float(stated) if stated else (data[-1, 0] - data[0, 0]) / (len(data) - 1)
        found = read(path)
        assert (found.rate_hz, set(found.units)) == (pytest.approx(1 / step_s, rel=1e-6), {"V"}), path.name
        np.testing.assert_allclose(found, data[:, 1:], rtol=1e-6)

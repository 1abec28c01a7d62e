import math

import numpy as np
import pytest

from wayside import InputError
from wayside.tables import Number, Text, Time, parse_table, read_table

COLUMNS = [Time("time_s", aliases=("timestamp",)), Number("yaw_rate_dps"), Number("speed_mps")]
HEADER = "time_s,yaw_rate_dps,speed_mps\n"
CLEAN = HEADER + "0,0.5,10\n0.25,-1.5,12.5\n"


def read(text, columns=COLUMNS, **names):
    return parse_table(text.encode() if isinstance(text, str) else text, columns, names, "run.csv")


SAVED_AS = {
    "clean": CLEAN,
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": HEADER + '0,"0,5",10\n"0,25","-1,5","12,5"\n',
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": "time (s)   yaw_rate (deg/s)  speed (m/s)\n 0     0.5  10\n 0.25 -1.5  12.5\n",
    "a title": "Speed and yaw rate, run 7\nsep=,\n\n" + CLEAN,
    "a commented header": "# " + CLEAN + "# end of log\n",
    "a byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "a code page": CLEAN.replace("yaw_rate_dps", "Yaw rate (°/s)").encode("cp1252"),
    "letter case": CLEAN.upper(),
    "camel case": CLEAN.replace(HEADER, "timeS,yawRateDps,speedMps\n"),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "two files joined": HEADER + "0,0.5,10\n" + HEADER + "0.25,-1.5,12.5",
    "other columns and order": "n,speed_mps,time_s,yaw_rate_dps,\n1,10,0,0.5,\n2,12.5,0.25,-1.5,\n",
    "a typeset minus": CLEAN.replace("-", "−"),
    "units": f"Time [ms],Yaw rate (rad/s),speed_kmh\n0,{math.radians(0.5)},36\n250,{math.radians(-1.5)},45\n",
    "a row of units": "time,yaw rate,speed\nms,°/s,km/h\n0,0.5,36\n250,-1.5,45\n",
    "ISO times": HEADER + "2026-03-29T01:59:59.75+01:00,0.5,10\n2026-03-29T03:00:00+02:00,-1.5,12.5\n",
    "times over midnight": HEADER + "23:59:59.75,0.5,10\n00:00:00,-1.5,12.5\n",
    "German dates": "time;yaw_rate_dps;speed_mps\n01.02.2026 10:00:00,00;0,5;10\n01.02.2026 10:00:00,25;-1,5;12,5\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_as_people_save_it_gives_the_same_values(form):
    time_s, yaw_dps, speed_mps = read(SAVED_AS[form]).numbers.values()
    np.testing.assert_allclose([time_s - time_s[0], yaw_dps, speed_mps], [[0, 0.25], [0.5, -1.5], [10, 12.5]])


def test_dates_are_unix_time():
    table = read(HEADER + "2001-09-09T03:46:40+02:00,0,0\n")
    assert (table.numbers["time_s"].tolist(), table.dated) == ([1e9], {"time_s"})


def test_other_names_are_mapped_and_may_state_the_unit():
    table = read("Zeit,gz,v\n0,1,36\n", time_s="Zeit", yaw_rate_rad_s="gz", speed_kmh="v")
    np.testing.assert_allclose([*table.numbers.values()], [[0], [math.degrees(1)], [10]])


def test_text_stays_as_it_was_written():
    table = read('id;note\n007;"a;""b""\nc"\n#3;=1+1\n', [Text("id"), Text("note"), Text("other", required=False)])
    assert table.texts == {"id": ["007", "#3"], "note": ['a;"b"\nc', "=1+1"]}
    assert table.lines == [2, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the table is empty"),
        (HEADER, "a header but no rows"),
        ("0,1,2\n", "no line names the columns"),
        ("time_s,speed_mps\n0,1\n", "no column 'yaw_rate_dps'.*--column"),
        ("time_s,yaw_rate_dps,speed\n0,1,2\n", "'speed' does not name its unit"),
        ("time_s,yaw_rate_dps,speed (rpm)\n0,1,2\n", "not in a known unit of speed"),
        ("time_s,yaw_rate_dps,speed_kmh,speed_mph\n0,1,2,3\n", "could each be speed_mps"),
        (HEADER + "0,0,5,10\n", "line 2 has 4 cells.*semicolons"),
        (HEADER + "0,1,2\n1,2\n", "line 3, column 'speed_mps'.*empty"),
        (HEADER + "0,1,fast\n", "line 2, column 'speed_mps': 'fast' is not a number"),
        (HEADER + "0,1,1e999\n", "too large"),
        (HEADER + '0,1,"2\n1,2,3\n', "line 2 opens a quotation mark"),
        (HEADER.replace(",", ";") + "0;1;1,234\n", "'1,234' is ambiguous"),
        (HEADER.replace(",", ";") + "0;1;1,5\n1;1;2.5\n", "line 3.*decimal mark"),
        (HEADER + "01/02/2026 10:00:00,1,2\n", "the day or the month"),
        (HEADER + "10:15,1,2\n", "hours and minutes, or minutes and seconds"),
        (HEADER + "2026-02-30T10:00:00,1,2\n", "not a real time"),
        (HEADER + "2026-02-03T10:00:00Z,1,2\n2026-02-03T10:00:01,1,2\n", "time zone"),
        (b"PK\x03\x04", "Save it as CSV"),
        (CLEAN.encode() + b"\0\0x", "zero bytes"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=f"^run.csv: .*{message}"):
        read(text)


def test_text_in_an_unknown_code_page_is_refused():
    with pytest.raises(InputError, match=r"line 2.*Save it as UTF-8"):
        read("note\nTöölö\n".encode("cp1252"), [Text("note")])


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: No such file"):
        read_table(tmp_path / "gone.csv", COLUMNS)

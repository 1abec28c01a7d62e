import pytest

from tests.supervisor.trial.trial_desk import LIVE, in_order, lossy, occupation, start

TRAINS = """time,circuit,train,class,axle_load_t
2027-01-15T08:01:30Z,T1,0412,Désiro,14.5
2027-01-15T09:01:50Z,T1,2210,=1+1,22
2027-01-15T09:02:10Z,T2,2210,=1+1,22
"""
WEATHER = "time,rain_mm\n2027-01-15 08:00,0\n2027-01-15 09:00,2.5\n2027-01-15 10:00,\n"


@pytest.fixture
def busy(desk):
    trains = [*occupation(100), *lossy(3700, LIVE), *occupation(3720, channel=1), *lossy(4300, LIVE), *occupation(7200)]
    desk.tell(in_order([*start(0, LIVE), *trains]))
    return desk


def join(desk, name, data, **parameters):
    return desk.http.post(f"/api/joins/{name}", content=data, params=parameters)


def column(desk, name):
    return [one[name] for one in desk.passages()]


@pytest.mark.parametrize(
    "data",
    [
        TRAINS.encode(),
        TRAINS.replace(",", ";").replace("14.5", "14,5").replace("\n", "\r\n").encode("utf-8-sig"),
        ("Train describer export\n\n" + TRAINS.replace(",", "\t").replace("time", "Time")).encode("utf-16"),
    ],
)
def test_trains_are_joined_by_time_and_circuit_however_the_file_was_saved(busy, data):
    assert join(busy, "trains", data).json()["rows"] == 3
    assert column(busy, "trains.train") == ["0412", "2210", "2210", None, None]
    assert column(busy, "trains.class") == ["Désiro", "=1+1", "=1+1", None, None]
    assert column(busy, "trains.axle_load_t") == [14.5, 22, 22, None, None]
    assert "'=1+1" in busy.http.get("/api/passages.csv").text


def test_weather_applies_to_every_circuit_and_the_report_counts_losses_by_it(busy):
    join(busy, "weather", WEATHER)
    assert column(busy, "weather.rain_mm") == [0, 2.5, 2.5, 2.5, None]
    (joined,) = busy.get("report", format="json")["joined"]
    assert [tuple(one.values()) for one in joined["groups"]] == [("0", 1, 0), ("2.5", 3, 2), ("no value", 1, 0)]
    busy.http.delete("/api/joins/weather")
    assert "weather.rain_mm" not in busy.passages()[0]


def test_a_row_with_an_end_covers_its_time_and_a_circuits_own_row_comes_first(busy):
    table = (
        "Beginn,end,circuit,rail\n2027-01-15 09:00,2027-01-15 09:05,,wet\n2027-01-15 08:30,2027-01-15 09:30,T2,sanded\n"
    )
    join(busy, "state", table, column="time=Beginn").raise_for_status()
    assert column(busy, "state.rail") == [None, "wet", "sanded", None, None]


def test_a_slow_sensor_is_joined_and_outlasts_the_series_store(busy):
    for at_s, degrees in ((0, 4.0), (3600, 9.5)):
        busy.routine("mast", "rail", at_s, temperature_c=degrees)
    sensor = {"box": "mast", "kind": "rail", "field": "temperature_c", "circuits": ["T1"]}
    assert "Did you mean" in busy.http.post("/api/joins/x/sensor", json=sensor | {"field": "temperature"}).text
    busy.http.post("/api/joins/mast/sensor", json=sensor).raise_for_status()
    busy.now_s = 200 * 86_400
    busy.supervisor.series.maintain()
    assert column(busy, "mast.temperature_c") == [4, 9.5, None, 9.5, None]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (TRAINS.replace("T2", "T3"), "line 4: there is no circuit 'T3'"),
        ("time,x\n08:00:00,1\n", "line 2: its time has no date"),
        ("time,x\n2027-01-15 08:00,1\n2027-01-15 08:00,2\n", "line 3: an earlier line has the same time"),
        ("time,end,x\n2027-01-15 08:00,2027-01-15 07:00,1\n", "ends before it starts"),
        ("time,circuit\n2027-01-15 08:00,T1\n", "needs 1 to 64 columns"),
        (TRAINS.replace("14.5", "#DIV/0!"), "line 2, column 'axle_load_t': '#DIV/0!' is not a number"),
        ("", "empty"),
    ],
)
def test_a_bad_table_is_refused_whole_with_its_line(busy, table, words):
    reply = join(busy, "bad", table, file="mine.csv")
    assert (reply.status_code, busy.get("joins")) == (400, [])
    assert reply.json()["detail"].startswith("mine.csv: ")
    assert words in reply.json()["detail"]

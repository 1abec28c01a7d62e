"""The store on a real InfluxDB 1.x."""

import time

import httpx
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.servers import InfluxDB, wait_until
from tests.supervisor.rig import Rig, series
from wayside.protocol import topics
from wayside_supervisor.config import Influx, Retention
from wayside_supervisor.series import StoreUnavailableError
from wayside_supervisor.series.history import WINDOW_NS
from wayside_supervisor.series.influx import InfluxStore
from wayside_supervisor.storage.records import DAY_NS, SECOND_NS, Selection, SeriesKey, Table

NOW = time.time_ns() // WINDOW_NS * WINDOW_NS


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influxdb"), http="max-body-size = 300000\n") as server:
        yield server


def open_store(server, database, now_ns=time.time_ns, **retention):
    store = InfluxStore(Influx(url=server.url, database=database), Retention(**retention), now_ns)
    store.prepare()
    return store


def table(kind, times_ns, box="b1", channel=0, **fields):
    return Table(SeriesKey(box, kind, "probe", "1.0.0", "rail", channel, False), "synced", list(times_ns), fields)


def test_any_text_and_number_comes_back_as_it_was(server):
    store, times = open_store(server, "texts"), iter(range(NOW, NOW + 10**6, 10))
    awkward = st.text(st.sampled_from("\\\"\n\r\t ,=%b#'\0é\u2028") | st.characters(codec="utf-8"), max_size=8)

    @settings(derandomize=True, database=None, deadline=None, max_examples=60)
    @given(
        st.lists(st.tuples(awkward, awkward, st.floats(allow_nan=False, allow_infinity=False)), min_size=1, max_size=9)
    )
    @example(
        [("\\", '"\nnote,box=other a="x" 1\n', 5e-324), ("\\\n", "", 1.7976931348623157e308), ("%b", "\\\\", 1e16)]
    )
    def round_trip(rows):
        first_ns, fields = next(times), dict(zip("abc", map(list, zip(*rows, strict=True)), strict=True))
        assert store.write([table("note", range(first_ns, first_ns + len(rows)), **fields)]) == []
        found = store.query(Selection(kind="note", since_ns=first_ns))
        assert [tuple(row.fields.values()) for row in found] == rows

    round_trip()


def test_fault_7_a_point_refused_for_good_is_set_aside_and_the_rest_land(tmp_path, mosquitto, server):
    with Rig(tmp_path, mosquitto, server) as rig:
        httpx.post(f"{server.url}/write?db=wayside", content=f'odd note="theirs" {NOW}', trust_env=False)
        box = rig.box()
        tables = [series("level", [NOW - 91 * DAY_NS, NOW], channel=None, rms_mv=[1.0, 2.0])]
        tables += [series("odd", [NOW, NOW + 1], criterion="new-idea", note=[1.0, 2.0], fine=[3.0, 4.0])]
        box.send(topics.SERIES, box.send(topics.SERIES, tables))
        box.send(topics.SERIES, [series("level", [5 * SECOND_NS], rms_mv=[7.0])], clock="unset")

        tags = {"box": "b1", "clock": "synced", "criterion": "probe", "source": "rail", "version": "1.0.0"}
        assert server.query("SELECT * FROM level") == [{"time": NOW, "rms_mv": 2, **tags}]
        assert [row["fine"] for row in server.query("SELECT fine FROM odd")] == [3, 4]
        undated, conflict, old = rig.http.get("/api/set-aside").json()
        assert (conflict["criterion"], conflict["records"], "type conflict" in conflict["cause"]) == (
            "new-idea",
            2,
            True,
        )
        assert (old["criterion"], old["cause"]) == ("probe", "older than the 90 days that InfluxDB keeps")
        assert rig.http.get(f"/api/set-aside/{undated['id']}").json()["series"][0]["fields"] == {"rms_mv": [7]}


def test_a_body_too_large_for_the_server_goes_in_parts(server):
    store = open_store(server, "large")
    assert store.write([table("level", range(NOW, NOW + 45_000), v=[1.0] * 45_000)]) == []
    assert server.query("SELECT count(v) FROM level", "large")[0]["count"] == 45_000


def test_only_the_refused_row_is_found_when_the_server_does_not_say_which(server):
    open_store(server, "search", raw_days=1)
    store = InfluxStore(Influx(url=server.url, database="search"), Retention(), time.time_ns, owner=False)
    times = [NOW + n - (n == 37) * 5 * DAY_NS for n in range(100)]
    [refusal] = store.write([table("a", [NOW], v=[1.0]), table("level", times, v=[float(n) for n in range(100)])])

    assert (refusal.table.fields, "retention" in refusal.cause) == ({"v": [37]}, True)
    assert len(store.query(Selection(kind="level"))) == 99


def test_history_summarises_live_records_and_a_late_backlog_and_copies_events(server):
    clock = [NOW + 60 * SECOND_NS]
    store = open_store(server, "long", lambda: clock[0])

    def summaries():
        rows = server.query("SELECT * FROM level", "long_history")
        return sorted((r["time"], r["box"], r["min_v"], r["mean_v"], r["max_v"], r["count_v"]) for r in rows)

    store.write([table("level", [NOW, NOW + 1], box, v=[1.0, 3.0], note=["a", "b"]) for box in ("b1", "b2")])
    store.write([table("obstacle", [NOW], active=[True])], events=True)
    store.maintain()
    assert summaries() == []
    clock[0] += WINDOW_NS
    store.maintain()
    assert summaries() == [(NOW, "b1", 1, 2, 3, 2), (NOW, "b2", 1, 2, 3, 2)]

    clock[0] += 3600 * SECOND_NS
    week_ago = NOW - 7 * DAY_NS
    store.write([table("level", [week_ago, week_ago + DAY_NS, NOW + 2], v=[5.0, 6.0, 8.0])])
    clock[0] += 60 * SECOND_NS
    open_store(server, "long", lambda: clock[0]).maintain()
    late = [(week_ago, "b1", 5, 5, 5, 1), (week_ago + DAY_NS, "b1", 6, 6, 6, 1)]
    assert summaries() == [*late, (NOW, "b1", 1, 4, 8, 3), (NOW, "b2", 1, 2, 3, 2)]
    assert server.query('SELECT * FROM "wayside-pending" WHERE written != done', "long") == []
    assert [row["active"] for row in server.query("SELECT * FROM obstacle", "long_history")] == [True]


def test_retention_follows_the_config_but_someone_elses_only_when_it_is_named(server):
    def kept(database):
        return [row["duration"] for row in server.query("SHOW RETENTION POLICIES", database) if row["default"]]

    server.query("CREATE DATABASE theirs")
    for database in ("ours", "theirs"):
        open_store(server, database)
    assert (kept("ours"), kept("ours_history"), kept("theirs")) == (["2160h0m0s"], ["43800h0m0s"], ["0s"])
    open_store(server, "ours", raw_days=0, history_days=2)
    open_store(server, "theirs", raw_days=1)
    assert (kept("ours"), kept("ours_history"), kept("theirs")) == (["0s"], ["48h0m0s"], ["24h0m0s"])


def test_while_influxdb_is_down_events_are_seen_but_nothing_is_acknowledged(tmp_path, mosquitto, influxdb):
    with Rig(tmp_path, mosquitto, influxdb) as rig:
        box = rig.box()
        influxdb.kill()
        alarm = box.send(topics.EVENTS, [series("obstacle", [NOW], active=[True])], wait=False)
        levels = box.send(topics.SERIES, [series("level", [NOW], v=[1.0])], wait=False)
        wait_until(lambda: rig.supervisor.tally.counts("b1") == {"deferred": 2})
        assert (box.acked(), rig.supervisor.events.last_id()) == ([], 1)
        assert rig.http.get("/api/series?kind=level").status_code == rig.http.get("/healthz").status_code == 503

        influxdb.start()
        wait_until(lambda: box.received("hello"))
        box.send(topics.EVENTS, alarm)
        box.send(topics.SERIES, levels)
        assert (len(influxdb.query("SELECT * FROM obstacle, level")), rig.supervisor.events.last_id()) == (2, 1)

        influxdb.query("DROP DATABASE wayside")
        box.send(topics.SERIES, levels, wait=False)
        wait_until(lambda: len(box.received("hello")) == 2)
        box.send(topics.SERIES, levels)
        assert len(influxdb.query("SELECT * FROM level")) == 1


def test_a_password_is_sent_and_never_shown(tmp_path):
    with InfluxDB(tmp_path, http="auth-enabled = true\n") as server:
        server.query("CREATE USER ana WITH PASSWORD 'right: secret' WITH ALL PRIVILEGES")
        good, bad = (
            InfluxStore(Influx(url=server.url, username="ana", password=password), Retention(), time.time_ns)
            for password in ("right: secret", "wrong secret")
        )
        good.prepare()
        assert good.write([table("level", [NOW], v=[1.0])]) == []
        with pytest.raises(StoreUnavailableError, match=r"401.*credentials") as failure:
            bad.write([table("level", [NOW], v=[1.0])])
        assert "secret" not in str(failure.value)

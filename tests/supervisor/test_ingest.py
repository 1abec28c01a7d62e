"""From a box's batch to the store and back to its acknowledgement, on both stores."""

import json
import time
import zlib

import pytest

from tests.servers import wait_until
from tests.supervisor.rig import Rig, series
from wayside.protocol import topics, wire
from wayside_supervisor.storage.records import DAY_NS, SECOND_NS, Selection

NOW = time.time_ns()


@pytest.fixture(params=["sqlite", "influxdb"])
def rig(request, tmp_path, mosquitto):
    influxdb = request.getfixturevalue("influxdb") if request.param == "influxdb" else None
    with Rig(tmp_path, mosquitto, influxdb) as rig:
        yield rig


def stored(rig, kind, **filters):
    return rig.supervisor.series.query(Selection(kind=kind, **filters))


def send_raw(box, leaf, sequence, tables):
    """Send a batch that the wire's models would not build, and wait for its acknowledgement."""
    tags = {"criterion": "probe", "version": "1.0.0", "source": "rail"}
    batch = {"boot": box.boot, "sequence": sequence, "start_ns": NOW, "clock": "synced"}
    text = json.dumps({**batch, "series": [{**tags, **table} for table in tables]})
    box.publish(leaf, b"\x01" + zlib.compress(text.encode()))
    wait_until(lambda: sequence in box.acked())


def test_records_come_back_as_sent_and_once(rig):
    box = rig.box()
    times = [NOW + n * SECOND_NS for n in range(3)]
    levels = series("level", times, channel=3, rms_mv=[0.0, 1e-7, 1e21], clipped=[True, False, False])
    trial = series("level", times[:1], channel=None, shadow=True, version="2.0+a", rms_mv=[5.0], clock=["ntp"])
    batch = box.send(topics.SERIES, [levels, trial], clock="repaired")
    box.send(topics.SERIES, batch)

    found = rig.http.get("/api/series", params={"kind": "level", "box": "b1"}).json()
    assert [(row["time_ns"], row["fields"]["rms_mv"]) for row in found] == list(
        zip(times, [0, 1e-7, 1e21], strict=True)
    )
    assert found[0] == {
        "box": "b1",
        "kind": "level",
        "criterion": "probe",
        "version": "1.0.0",
        "source": "rail",
        "channel": 3,
        "shadow": False,
        "clock": "repaired",
        "time_ns": NOW,
        "fields": {"rms_mv": 0.0, "clipped": True},
    }
    [shadow] = stored(rig, "level", shadow=True)
    assert (shadow.channel, shadow.version, shadow.fields) == (None, "2.0+a", {"rms_mv": 5.0, "clock": "ntp"})
    assert len(rig.http.get("/api/series", params={"kind": "level", "shadow": "any"}).json()) == 4
    assert [row.time_ns for row in stored(rig, "level", limit=2)] == times[1:]
    assert [row.time_ns for row in stored(rig, "level", since_ns=times[1], until_ns=times[2])] == times[1:2]
    assert stored(rig, "level", channel=0) == stored(rig, "level", box="x' OR box = 'b1") == []
    assert rig.http.get("/api/boxes/b1/kinds").json() == ["level"]
    assert rig.http.get("/api/boxes/b2/kinds").json() == []


def test_results_of_one_instant_are_all_kept_and_a_resend_adds_none(rig):
    box = rig.box()
    first = box.send(topics.EVENTS, [series("position", [NOW, NOW], train=[1.0, 2.0])])
    second = box.send(topics.EVENTS, [series("position", [NOW], train=[3.0])])
    box.send(topics.SERIES, [series("beam", [NOW, NOW], db=[1.0, 2.0]), series("beam", [NOW], db=[3.0])])
    rig.restart()
    box.send(topics.EVENTS, second)
    box.send(topics.EVENTS, first)

    assert [event.fields["train"] for event in rig.supervisor.events.after(0)] == [1, 2, 3]
    assert [(row.time_ns - NOW, row.fields["train"]) for row in stored(rig, "position")] == [(0, 1), (1, 2), (2, 3)]
    assert [row.fields["db"] for row in stored(rig, "beam")] == [1, 2, 3]


def test_fault_8_numbers_land_and_text_or_nan_is_reported_against_the_criterion(rig):
    box = rig.box()
    mixed = {"peak": [0, 0.5, "high", float("nan")], "count": [1, 2, 3, 4]}
    send_raw(box, topics.SERIES, 100, [{"kind": "mixed", "steps_ns": [0, 1, 1, 1], "fields": mixed}])
    # In another shard InfluxDB itself would accept the change of type.
    box.send(topics.SERIES, [series("mixed", [NOW - 20 * DAY_NS], peak=["low"])])

    assert [row.fields for row in stored(rig, "mixed")] == [
        {"peak": 0.0, "count": 1.0},
        {"peak": 0.5, "count": 2.0},
        {"count": 3.0},
        {"count": 4.0},
    ]
    entries = rig.http.get("/api/set-aside", params={"box": "b1"}).json()
    assert sorted((entry["criterion"], entry["cause"][:37]) for entry in entries) == [
        ("probe", "field 'peak' is not a finite number, "),
        ("probe", "field 'peak' of 'mixed' is of type nu"),
        ("probe", "field 'peak' of 'mixed' is of type nu"),
    ]
    assert rig.http.get(f"/api/set-aside/{entries[0]['id']}").json()["series"][0]["fields"] == {"peak": ["low"]}

    assert rig.http.delete("/api/field-types/mixed/peak").status_code == 204
    assert [entry["field"] for entry in rig.http.get("/api/field-types").json()] == ["count"]


def test_fault_3_a_malformed_message_is_counted_and_logged_and_the_next_works(tmp_path, mosquitto, caplog):
    good = wire.encode(wire.Batch(boot="0" * 16, sequence=0, start_ns=0, clock="synced", series=[]))
    bad = [b"", b"hello", good[:-5], b"\x01" + zlib.compress(b"[1]"), b"\x01" + zlib.compress(b" " * 5_000_000)]
    bad.append(b"\x01" * (wire.MAX_MESSAGE_BYTES + 1))
    with Rig(tmp_path, mosquitto) as rig:
        box = rig.box()
        for leaf in (topics.SERIES, topics.EVENTS, topics.STATUS):
            for payload in [*bad, b"\x02" + good[1:]]:
                box.publish(leaf, payload)
        box.send(topics.SERIES, [series("level", [NOW], rms_mv=[1.0])])
        box.event("occupancy", state="clear")
        box.status()

        counts = rig.http.get("/api/boxes/b1").json()["counts"]
        assert (counts["malformed"], counts["newer_format"], counts["records"]) == (18, 3, 2)
        assert {boot for ack in box.acks() for boot in ack.stored} == {box.boot}
    assert "b1: malformed" in caplog.text
    assert "has format 2" in caplog.text
    assert caplog.text.count("b1: malformed") < 6


def test_a_bad_series_is_set_aside_and_its_neighbours_land(tmp_path, mosquitto):
    with Rig(tmp_path, mosquitto) as rig:
        box = rig.box()
        good = {"kind": "level", "steps_ns": [0, 400 * DAY_NS, 2**63 - 1], "fields": {"v": [1, 2, 3]}}
        for _ in range(2):
            send_raw(box, topics.EVENTS, 7, [{**good, "kind": "a b\nc"}, good])
        wait_until(lambda: box.acked() == [7, 7])

        assert [event.fields for event in rig.supervisor.events.after(0)] == [{"v": 1}]
        message, future = rig.supervisor.ingest.set_aside.entries()
        assert "series[0].kind" in message.cause
        assert (future.records, "days ahead" in future.cause) == (2, True)


def test_a_box_past_its_series_or_fields_is_told_why_and_others_are_not_touched(tmp_path, mosquitto):
    with Rig(tmp_path, mosquitto, limits={"series_per_box": 3, "fields_per_box": 2}) as rig:
        greedy, modest = rig.box("greedy"), rig.box("modest")
        greedy.send(topics.SERIES, [series("level", [NOW], channel=n, a=[1.0], b=[1.0], c=[1.0]) for n in range(5)])
        modest.send(topics.SERIES, [series("level", [NOW], c=[1.0])])

        assert [(row.channel, list(row.fields)) for row in stored(rig, "level", box="greedy")] == [
            (n, ["a", "b"]) for n in range(3)
        ]
        assert [row.fields for row in stored(rig, "level", box="modest")] == [{"c": 1}]
        entries = rig.supervisor.ingest.set_aside.entries()
        assert {(entry.box, entry.records, entry.cause.split("(")[1]) for entry in entries} == {
            ("greedy", 2, "limits.series_per_box)"),
            ("greedy", 3, "limits.fields_per_box)"),
        }


def test_a_box_over_its_rate_waits_while_others_and_its_own_events_pass(tmp_path, mosquitto):
    with Rig(tmp_path, mosquitto, limits={"records_per_s": 1}) as rig:
        hasty, calm = rig.box("hasty"), rig.box("calm")
        hasty.send(topics.SERIES, [series("level", [NOW + n for n in range(5000)], v=[1.0] * 5000)])
        held = hasty.send(topics.SERIES, [series("level", [NOW - 1], v=[1.0])], wait=False)
        hasty.event("obstacle", active=True)
        calm.send(topics.SERIES, [series("level", [NOW], v=[1.0])])

        assert held.sequence not in hasty.acked()
        assert "over 1 records a second" in rig.supervisor.fleet.get("hasty").causes["throttled"]


def test_sqlite_forgets_what_is_past_its_retention(tmp_path, mosquitto):
    clock = [NOW]
    with Rig(tmp_path, mosquitto, now_ns=lambda: clock[0], retention={"raw_days": 2, "event_days": 4}) as rig:
        box = rig.box()
        for day in range(6):
            clock[0] = NOW + day * DAY_NS
            box.event("passage", day=day)
        rig.supervisor.maintain()

        assert [row.fields["day"] for row in stored(rig, "passage")] == [3, 4, 5]
        assert [event.fields["day"] for event in rig.supervisor.events.after(0)] == [1, 2, 3, 4, 5]

"""Nothing is lost between a criterion and InfluxDB, whatever dies on the way."""

import signal

import paho.mqtt.publish
import pytest

from tests.agent.samples import write_ticker
from tests.boxes import Box, Cloud, accounted_for, ramp
from tests.servers import Mosquitto, wait_until
from wayside.protocol import topics

ALARMS = """
for sample in range(block.first_sample + -block.first_sample % 1000, block.end_sample, 1000):
    yield Result("bell", sample, 0, {"index": sample})
"""


@pytest.fixture
def ticker(tmp_path):
    return write_ticker(tmp_path, also=ALARMS)


def indices(influxdb, kind):
    return [row["index"] for row in influxdb.query(f'SELECT "index" FROM {kind}')]


def assert_stored_once(influxdb, samples, every=100):
    assert indices(influxdb, "tick") == list(range(0, samples, every))
    assert indices(influxdb, "bell") == list(range(0, samples, 1000))


def has_ended(box):
    return all(one.state == "ended" for one in box.status().criteria)


def test_results_reach_influxdb_with_their_tags_and_the_box_is_tracked(tmp_path, mosquitto, influxdb, ticker):
    with Cloud(tmp_path / "cloud", mosquitto.url, influxdb.url) as cloud:
        with Box(tmp_path / "box", mosquitto.url, [ramp(ticker)]) as box:
            cloud.wait_for_box("box-1")
            wait_until(lambda: influxdb.query("SELECT * FROM health WHERE memory_mb > 0"), "health")
            assert box.stop() == 0
        wait_until(lambda: cloud.box("box-1")["state"] == "offline")
        first, second = influxdb.query("SELECT * FROM tick LIMIT 2")
        assert (first["box"], first["criterion"], first["version"], first["channel"]) == (
            "box-1",
            "ticker",
            "1.0.0",
            "0",
        )
        assert second["time"] - first["time"] == 100_000_000
        assert {"key": "index", "type": "float"} in [
            {"key": row["fieldKey"], "type": row["fieldType"]} for row in influxdb.query("SHOW FIELD KEYS FROM tick")
        ]
        (health,) = influxdb.query("SELECT * FROM health LIMIT 1")
        assert {"cpu_percent", "disk_free_mb", "backlog_records", "gaps", "clock_quality"} <= health.keys()
        end = accounted_for(influxdb.query("SELECT * FROM judged"), [])
        assert indices(influxdb, "tick") == list(range(0, int(end), 100))


def test_a_killed_box_is_offline_by_its_last_will_and_leaves_no_process(tmp_path, mosquitto, ticker):
    with Cloud(tmp_path / "cloud", mosquitto.url) as cloud, Box(tmp_path / "box", mosquitto.url, [ramp(ticker)]) as box:
        cloud.wait_for_box("box-1")
        wait_until(box.running)
        children = [*box.drivers(), *box.children("zygote"), *box.workers()]
        assert len(children) == 3
        box.kill()
        wait_until(lambda: cloud.box("box-1")["state"] == "offline")
        wait_until(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))


def test_100000_records_spooled_with_no_broker_all_arrive(tmp_path, influxdb, ticker):
    broker = Mosquitto(tmp_path / "mosquitto")
    source = ramp({"use": str(ticker), "settings": {"every": 5}}, speed=0, duration_s=500, block_s=1)
    with Box(tmp_path / "box", broker.url, [source]) as box:
        wait_until(lambda: box.status().health["backlog_records"] >= 100_500, "the box to spool", 200)
        with broker, Cloud(tmp_path / "cloud", broker.url, influxdb.url):
            box.wait()
    assert_stored_once(influxdb, 500_000, every=5)


def test_a_broker_that_queues_ten_loses_nothing_while_the_supervisor_is_down(tmp_path, influxdb, ticker):
    config = "allow_anonymous true\nmax_queued_messages 10\n"
    with (
        Mosquitto(tmp_path / "mosquitto", config) as broker,
        Cloud(tmp_path / "cloud", broker.url, influxdb.url) as cloud,
    ):
        cloud.kill()
        with Box(tmp_path / "box", broker.url, [ramp(ticker, speed=0, duration_s=1000, block_s=1)]) as box:
            wait_until(lambda: has_ended(box), "the box to finish", 200)
            assert indices(influxdb, "bell") == []
            cloud.start()
            box.wait()
    assert_stored_once(influxdb, 1_000_000)


def test_a_supervisor_that_dies_between_receiving_and_writing_is_sent_it_again(tmp_path, mosquitto, influxdb, ticker):
    with Cloud(tmp_path / "cloud", mosquitto.url, influxdb.url) as cloud:
        influxdb.process.send_signal(signal.SIGSTOP)
        with Box(tmp_path / "box", mosquitto.url, [ramp(ticker, speed=5, duration_s=10)]) as box:
            wait_until(lambda: cloud.get("/api/events", kind="bell"), "the supervisor to receive an event")
            cloud.kill()
            influxdb.kill()
            influxdb.start()
            assert indices(influxdb, "bell") == []
            cloud.start()
            box.wait()
        assert len(cloud.get("/api/events", kind="bell")) == 10
    assert_stored_once(influxdb, 10_000)


def test_killing_each_end_in_mid_flight_stores_every_record_once(tmp_path, mosquitto, influxdb, ticker):
    source = ramp({"use": str(ticker), "settings": {"every": 10}}, speed=0, duration_s=1200, block_s=1)
    box = Box(tmp_path / "box", mosquitto.url, [source], uplink={"flush_s": 0.1})
    with box:
        wait_until(lambda: has_ended(box), "the box to spool", 200)
        box.stop()
    box.config["source"] = [ramp()]

    def stored():
        return sum(row["count"] for row in influxdb.query('SELECT count("index") FROM tick'))

    limits = {"records_per_s": 10_000}
    with Cloud(tmp_path / "cloud", mosquitto.url, influxdb.url, limits=limits) as cloud, box:
        for victim in (box, cloud, mosquitto):
            before = stored()
            wait_until(lambda before=before: stored() > before or stored() == 120_000, "progress")
            victim.kill()
            victim.start()
        wait_until(lambda: stored() >= 120_000, "the backlog", 200)
        assert len(cloud.get("/api/events", kind="bell", limit=5000)) == 1200
    assert_stored_once(influxdb, 1_200_000, every=10)


def test_malformed_messages_are_counted_at_both_ends_and_the_next_ones_work(tmp_path, mosquitto, ticker):
    with Cloud(tmp_path / "cloud", mosquitto.url) as cloud, Box(tmp_path / "box", mosquitto.url, [ramp(ticker)]) as box:
        cloud.wait_for_box("box-1")
        junk = [
            (topics.down("box-1", "ack"), b"\x01junk"),
            (topics.down("box-1", "desired"), b""),
            (topics.HELLO, b"{"),
        ]
        junk.append((topics.up("box-1", topics.SERIES), b"\x01junk"))
        paho.mqtt.publish.multiple([(*message, 1) for message in junk], hostname="127.0.0.1", port=mosquitto.port)
        wait_until(lambda: box.status().health["malformed_messages"] == 3)
        wait_until(lambda: cloud.box("box-1")["counts"].get("malformed"))
        before = len(cloud.records("tick"))
        wait_until(lambda: len(cloud.records("tick")) > before)
        assert "does not decompress" in box.log.read_text()


def test_a_field_that_is_zero_a_half_text_or_nan(tmp_path, mosquitto, influxdb):
    also = """
    second = block.first_sample // 1000
    if block.first_sample % 1000 == 0:
        yield Result("odd", block.first_sample, 0, {"x": [0, 0.5, "high", float("nan"), 2][second], "second": second})
    """
    source = ramp(write_ticker(tmp_path, also=also), duration_s=5, speed=0, block_s=1)
    with Cloud(tmp_path / "cloud", mosquitto.url, influxdb.url) as cloud:
        with Box(tmp_path / "box", mosquitto.url, [source]) as box:
            box.wait()
        assert [row["x"] for row in influxdb.query("SELECT x FROM odd")] == [0, 0.5, 2]
        (fault,) = cloud.records("fault")
        assert (fault["of"], fault["cause"]) == ("ticker", "odd.x was nan, which cannot be stored")
        (refused,) = cloud.get("/api/set-aside")
        assert refused["criterion"] == "ticker"
        assert "x" in refused["cause"]

"""Captures from a real agent to a real supervisor."""

from tests.boxes import Box, Cloud
from tests.commands import analyse, wayside
from tests.servers import wait_until
from wayside.captures.file import Capture
from wayside.windows import join_blocks
from wayside_drivers.track_circuit.scenarios import SCENARIOS
from wayside_drivers.track_circuit.simulator import record


def test_an_alarm_and_a_request_become_captures_that_analyse_opens_with_no_flags(tmp_path, mosquitto):
    site = SCENARIOS["rust"].site(0).model_copy(update={"rate_hz": 16000})
    site.circuits[0].carrier_hz = 2000
    source = {
        "name": "rail",
        "driver": "track-circuit-simulator",
        "signal": "track_circuit",
        "settings": site.model_dump(mode="json", exclude_none=True),
        "criterion": [{"use": "third-harmonic", "settings": {"carrier_hz": 2000, "reference_s": 3}}],
        "speed": 3,
        "ring_s": 120,
    }
    box = Box(
        tmp_path / "box", mosquitto.url, [source], captures={"before_s": 30, "after_s": 3, "automatic_daily_mb": 9}
    )
    with box:
        wait_until(lambda: box.status().health["captures_waiting"], "a capture while there is no supervisor", 200)
        with Cloud(tmp_path / "cloud", mosquitto.url) as cloud:
            [entry] = wait_until(lambda: cloud.get("/api/captures"), "the upload", 200)
            [alarm] = [one for one in cloud.records("loss_of_shunt") if one["active"]]
            assert cloud.get("/api/captures/find", box="box-1", at_ms=alarm["time_ns"] / 1e6)["id"] == entry["id"]
            asked = wayside("capture", "request", "box-1", "--before", 1, "--after", 1, env=cloud.command_env)
            requested = cloud.get(f"/api/captures/{asked.stdout.strip()}")
            wayside("capture", "download", entry["id"], env=cloud.command_env, cwd=tmp_path)
            wait_until(lambda: not list(box.state_dir.rglob("*.capture")), "the box to delete its copies")
    assert (requested["trigger"], requested["duration_s"]) == ("request", 2)
    assert (entry["trigger"], entry["reason"]) == ("event", "third-harmonic: loss_of_shunt on channel 0")
    assert {(one["name"], one["by"]) for one in entry["labels"]} >= {("clear", "relay"), ("occupied", "relay")}

    capture = Capture(tmp_path / f"{entry['id']}.capture")
    saved, (_, made) = join_blocks(list(capture.blocks())), record(site, entry["duration_s"])
    assert (saved.samples.tobytes(), saved.relay.tobytes()) == (made.samples.tobytes(), made.relay.tobytes())
    assert capture.header.origin.settings == {"third-harmonic": {"carrier_hz": 2000}}
    [raised] = [one for one in analyse(capture.path, "--criterion", "third-harmonic") if one.get("active")]
    assert abs(raised["t"] - entry["trigger_s"]) < 0.25

"""A simulated vehicle's records, from a real agent through Mosquitto to a real supervisor."""

from pathlib import Path

from tests.boxes import Box, Cloud
from tests.releases import KEY, TRUSTED, push
from tests.servers import wait_until
from wayside.protocol.release import Manifest, sign
from wayside.track_map import load_map
from wayside_lab.releases.building import Recipe, build_manifest

NEW_CODE = b"""
from wayside_criteria.onboard import eddy_speed

class Newer(eddy_speed.EddySpeed):
    version = "2.0.0"
"""


def test_the_four_criteria_run_live(tmp_path, mosquitto):
    (tmp_path / "line.json").write_text(load_map("sample").model_dump_json())
    located = {"map": str(tmp_path / "line.json"), "start": "west"}
    source = {
        "name": "bogie",
        "driver": "vehicle-simulator",
        "signal": "eddy_current",
        "settings": {"switches": {"W1": "left"}, "speeds": [[0, 72], [15, 72]], "rate_hz": 2000},
        "criterion": [
            {"use": "eddy-speed"},
            *({"use": name, "settings": located} for name in ("gyro-turnout", "eddy-switch", "train-location")),
        ],
        "speed": 10,
        "ring_s": 30,
    }
    with Cloud(tmp_path / "cloud", mosquitto.url) as cloud, Box(tmp_path / "box", mosquitto.url, [source]) as box:
        box.wait()
        assert [(one["id"], one["diverted"]) for one in cloud.records("turnout")] == [("W1", True)]
        assert [(one["switch"], one["set_to"]) for one in cloud.records("switch")] == [("W1", "left")]
        assert cloud.records("location")[-1]["track"] == "loop"
        assert round(cloud.records("speed")[-1]["speed_kmh"]) == 72


def test_releases_reach_a_moving_vehicle_which_keeps_its_place(tmp_path, mosquitto):
    (tmp_path / "line.json").write_text(load_map("sample").model_dump_json())
    on_map = {"map": str(tmp_path / "line.json"), "start": "west"}
    source = {
        "name": "bogie",
        "driver": "vehicle-simulator",
        "signal": "eddy_current",
        "settings": {
            "switches": {"W1": "left"},
            "speeds": [[0, 72], [11, 72], [15, 1], [600, 1]],
            "rate_hz": 1000,
        },
        "criterion": [{"use": "eddy-speed"}, {"use": "train-location", "settings": on_map}],
        "speed": 2,
        "ring_s": 20,
    }
    (tmp_path / "new.json").write_text(load_map("sample").model_dump_json())
    releases = (
        build_manifest(Path("train-location"), Recipe(version="2.0.0", settings={"map": str(tmp_path / "new.json")})),
        Manifest(name="eddy-speed", version="2.0.0", signal="eddy_current", entry="new.py", files={"new.py": NEW_CODE}),
    )
    (tmp_path / "new.json").unlink()
    with (
        Cloud(tmp_path / "cloud", mosquitto.url) as cloud,
        Box(tmp_path / "box", mosquitto.url, [source], trusted_keys=TRUSTED) as box,
    ):

        def of_new_version(kind):
            return [one for one in cloud.records(kind) if one["version"] == "2.0.0"]

        wait_until(lambda: len(cloud.records("location")) > 30, "the switch to leave the ring")
        for release in releases:
            push(cloud, sign(release, KEY))
        assert wait_until(lambda: of_new_version("location"), "the new version's place")[0]["track"] == "loop"
        wait_until(lambda: of_new_version("speed"), "the new code's speed")
        assert box.running() == {"eddy-speed": "2.0.0", "train-location": "2.0.0"}

"""A simulated vehicle's records, from a real agent through Mosquitto to a real supervisor."""

from tests.boxes import Box, Cloud
from wayside.track_map import load_map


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

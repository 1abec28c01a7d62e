"""From rust that the receivers miss to a new criterion on every box, by the command line."""

import json
from contextlib import ExitStack

from tests.boxes import Box, Cloud
from tests.commands import wayside
from tests.servers import wait_until

POLICY = {"require_backtest": True, "shadow_s": 20, "usual_alarms_per_hour": 1000}
CAPTURES = {"events": [], "schedule_s": 30, "automatic_daily_mb": 14, "daily_mb": 14}
# No capture is this long, so only a live box can find the fault.
FAULT = """
        if self.settings.persistence == 2 and sample > 70 * self.stream.rate_hz:
            raise OverflowError("the box has been up too long")
        settings = self.settings
        if sample //"""


def rusty_circuit(seed, carrier_hz, clear_mv):
    """A train every 40 s, lost for about 8 s on the way."""
    circuit = {"to_m": 300, "carrier_hz": carrier_hz, "clear_mv": clear_mv, "films": [{"from_m": 30, "to_m": 280}]}
    timetable = {"runs": [{"at_s": 16, "speed_kmh": 90, "length_m": 40}], "period_s": 40}
    return {
        "name": "rail",
        "driver": "track-circuit-simulator",
        "signal": "track_circuit",
        "settings": {"seed": seed, "rate_hz": 16000, "circuits": [circuit], "timetable": timetable},
        "criterion": [{"use": "track-circuit"}],
        "speed": 4,
        "block_s": 0.5,
        "ring_s": 120,
    }


def lost_intervals(entry):
    """Where the relay picked up between two drops."""
    return [(label["start_s"], label["end_s"]) for label in entry["labels"] if label["name"] == "doubtful"]


def test_capture_label_propose_backtest_sign_shadow_canary_fleet_and_a_bad_release_reverts(
    tmp_path, mosquitto, influxdb
):
    public_key = wayside("release", "keygen", "--out", tmp_path / "key").stdout.strip()
    with ExitStack() as stack:
        cloud = stack.enter_context(
            Cloud(tmp_path / "cloud", mosquitto.url, influxdb.url, rollouts=POLICY, backtest={"reviewed_only": True})
        )
        boxes = []
        for number, (group, *site) in enumerate([("trial", 1700, 800), ("quiet", 2000, 1000), ("", 2300, 1300)], 1):
            config = {"group": group, "trusted_keys": [public_key], "captures": CAPTURES}
            box = Box(
                tmp_path / f"box-{number}", mosquitto.url, [rusty_circuit(number, *site)], f"box-{number}", **config
            )
            boxes.append(stack.enter_context(box))

        def run(*arguments):
            done = wayside(*arguments, env=cloud.command_env, cwd=tmp_path)
            assert done.returncode == 0, done.stdout + done.stderr
            return done.stdout

        def versions():
            return [box.running().get("rust") for box in boxes]

        def boxes_that_alarmed():
            return {
                row["box"]
                for row in influxdb.query("SELECT * FROM loss_of_shunt")
                if row["active"] and row.get("shadow") != "true"
            }

        def ready_for_canary(file, *options):
            run("release", "build", "rust", "--key", "key", "--out", file, "--compare-with", "track-circuit", *options)
            release = run("release", "upload", file).strip()
            refused = cloud.http.post(f"/api/releases/{release}/promote", json={"stage": "canary", "group": "trial"})
            assert "has not passed a back-test" in refused.text
            run("release", "promote", release, "--stage", "shadow", "--group", "quiet")
            assert "passed" in run("capture", "backtest", release)
            wait_until(lambda: (cloud.get(f"/api/releases/{release}")["shadow"] or {}).get("compared_s", 0) >= 20)
            return release

        def passages():
            entries = [entry for entry in cloud.get("/api/captures") if lost_intervals(entry)]
            return len(entries) >= 6 and len({entry["box"] for entry in entries}) == 3 and entries

        entries = wait_until(passages, "captures of ordinary passages", 200, every_s=0.5)
        for entry in entries:
            labels = [{"name": "loss_of_shunt", "start_s": a, "end_s": b} for a, b in lost_intervals(entry)]
            cloud.http.post(f"/api/captures/{entry['id']}/labels", json=labels).raise_for_status()
        run("capture", "download", "--label", "loss_of_shunt", "--out", "captures")

        found = json.loads(run("propose", "captures", "--name", "rust", "--json", "--jobs", 1))
        assert found["found"] and found["rules"][0]["band"] == 3
        scores = json.loads(
            run("backtest", "captures", "--candidate", "rust", "--incumbent", "track-circuit", "--json", "--jobs", 1)
        )
        assert (scores["candidates"][0]["hits"], scores["incumbent"]["hits"]) == (len(entries), 0)

        good = ready_for_canary("good.release")
        assert (versions(), boxes_that_alarmed()) == ([None] * 3, set())
        wait_until(lambda: "disagreement" in {one["trigger"] for one in cloud.get("/api/captures", box="box-2")})
        wait_until(lambda: cloud.get(f"/api/releases/{good}")["shadow"]["agreement"] < 1)
        run("release", "promote", good, "--stage", "canary", "--group", "trial")
        wait_until(lambda: boxes_that_alarmed() == {"box-1"}, "the canary to see a lost train")
        assert versions() == ["0.1.0", None, None]
        run("release", "promote", good, "--stage", "fleet")
        wait_until(lambda: len(boxes_that_alarmed()) == 3, "every box to see a lost train")

        source = tmp_path / "rust" / "criterion.py"
        source.write_text(source.read_text().replace("\n        settings = self.settings\n        if sample //", FAULT))
        bad = ready_for_canary("bad.release", "--version", "0.2.0", "--set-box", "box-1:persistence=2")
        wayside("release", "promote", bad, "--stage", "canary", "--group", "trial", env=cloud.command_env)
        halted = wait_until(lambda: (view := cloud.get(f"/api/releases/{bad}"))["state"] == "halted" and view)
        assert "up too long" in halted["cause"]
        wait_until(lambda: versions() == ["0.1.0"] * 3, "the last good version to run everywhere")

"""A simulated trial with known truth, from real agents through Mosquitto and InfluxDB to the report."""

import json
import time
from contextlib import ExitStack
from datetime import UTC, datetime

import pytest
import tomli_w

from tests.boxes import Box, Cloud
from tests.commands import wayside
from tests.releases import KEY, TRUSTED, push
from tests.servers import free_port, wait_until
from wayside.captures.file import Capture
from wayside.captures.labels import spans_of
from wayside.protocol.release import Manifest, sign
from wayside_drivers.traffic import Run
from wayside_lab import Client

BOXES = ("box-1", "box-2", "box-3")
PERIOD_S, TRAINS = 40, 4
TRAIN = {"at_s": 10, "speed_kmh": 90, "length_m": 40}
LEAVES = {"from_m": 30, "to_m": 280, "kind": "leaves", "residual_mv": 370}
OUTAGE_S = (2 * PERIOD_S, 3 * PERIOD_S)
"""box-3 has no power for its third train. box-2 has no link for the whole trial."""
# It sees no loss. With `at_s`, it raises an alarm on the clean circuit at that second of each period.
HASTY = f"""
from pydantic import BaseModel
from wayside import Criterion, Result

class Hasty(Criterion):
    name, version, signal = "hasty", "1.0.0", "track_circuit"

    class Settings(BaseModel):
        at_s: float = -9

    def process(self, block):
        for offset_s, active in ((0, True), (3, False)):
            period = block.first_sample // ({PERIOD_S} * block.rate_hz)
            sample = round((period * {PERIOD_S} + self.settings.at_s + offset_s) * block.rate_hz)
            if self.settings.at_s > 0 and block.first_sample <= sample < block.end_sample:
                yield Result("loss_of_shunt", sample, 1, dict(active=active))
"""


def hasty(version, **settings):
    files = {"hasty.py": HASTY.encode()}
    about = {"name": "hasty", "signal": "track_circuit", "entry": "hasty.py", "compare_with": "shunt-loss"}
    return sign(Manifest(**about, version=version, files=files, settings=settings), KEY)


def source(seed, start_at, trains=TRAINS):
    """Channel 0 has leaves, and loses every train. Channel 1 is clean."""
    circuits = [{"to_m": 300, "carrier_hz": 2000, "network": {}, "films": films} for films in ([LEAVES], [])]
    timetable = {"runs": [TRAIN], "period_s": PERIOD_S}
    return {
        "name": "rail",
        "driver": "track-circuit-simulator",
        "signal": "track_circuit",
        "settings": {"seed": seed, "rate_hz": 16000, "circuits": circuits, "timetable": timetable},
        "criterion": [{"use": "track-circuit"}, {"use": "shunt-loss", "settings": {"hold_s": 1.5}}],
        "speed": 0,
        "block_s": 0.5,
        "ring_s": 200,
        "start_at": start_at,
        "duration_s": trains * PERIOD_S,
    }


def write_layout(path):
    def circuit(box, channel):
        return {"name": f"{box[-1]}{'AB'[channel]}", "box": box, "channel": channel, "from_m": 0, "to_m": 300}

    lines = [{"name": f"{box}/{channel}", "circuit": [circuit(box, channel)]} for box in BOXES for channel in (0, 1)]
    path.write_text(tomli_w.dumps({"name": "Simulated line", "line": lines}))
    return str(path)


def iso(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


@pytest.mark.timeout(900)
def test_the_report_counts_what_was_true_and_prefers_the_better_criterion(tmp_path, mosquitto, influxdb):
    zero_s = round(time.time()) - 3600
    policy = {"most_missed": 0}
    with ExitStack() as stack:
        layout = write_layout(tmp_path / "site.toml")
        cloud = stack.enter_context(
            Cloud(tmp_path / "cloud", mosquitto.url, influxdb.url, layout=layout, rollouts=policy)
        )

        def box(name, sources, broker_url=mosquitto.url):
            config = {"trusted_keys": TRUSTED, "captures": {"automatic_daily_mb": 0, "schedule_s": 0}}
            return Box(tmp_path / name, broker_url, sources, name, **config)

        def run(*arguments):
            done = wayside(*arguments, env=cloud.command_env, cwd=tmp_path)
            assert done.returncode == 0, done.stdout + done.stderr
            return done.stdout

        def idle(name):
            """Its sensor has not begun, so it only takes releases, sends its backlog and answers requests."""
            return box(name, [source(0, time.time() + 3600) | {"speed": 1}])

        with ExitStack() as waiting:
            boxes = [waiting.enter_context(idle(name)) for name in BOXES]
            for name in BOXES:
                wait_until(lambda name=name: cloud.wait_for_box(name)["status"]["sources"])
            bad = push(cloud, hasty("1.0.0", at_s=32), "shadow")
            for version in ("1.1.0", "1.2.0"):
                push(cloud, hasty(version), "shadow")
            for one in boxes:
                wait_until(
                    lambda one=one: sum(each.shadow for each in one.status().criteria) == 3, "three shadows", 200
                )

        sessions = [("box-1", 1, 0, TRAINS), ("box-3", 3, 0, 2), ("box-3", 4, OUTAGE_S[1], 1)]
        for name, seed, from_s, trains in sessions:
            with box(name, [source(seed, zero_s + from_s, trains)]) as one:
                one.wait(400)
        with box("box-2", [source(2, zero_s)], f"mqtt://127.0.0.1:{free_port()}") as one:
            wait_until(lambda: {each.state for each in one.status().criteria} == {"ended"}, "box-2's trains", 400)
            kept = one.state_dir / "captures"
            wait_until(lambda: len([*kept.glob("*-alarm.capture"), *kept.glob("*-event.capture")]) >= TRAINS)
        assert cloud.get("/api/passages", box="box-2") == []
        stack.enter_context(idle("box-2"))

        enters_s = Run(**TRAIN).occupies(0, 300)[0]
        truth = sorted(
            (f"{name[-1]}{letter}", zero_s + PERIOD_S * train + enters_s, letter == "A")
            for name in BOXES
            for letter in "AB"
            for train in range(TRAINS)
            if (name, PERIOD_S * train) != ("box-3", OUTAGE_S[0])
        )
        losses = len(truth) // 2

        def are_complete():
            rows = cloud.get("/api/passages", lone_alarms=True)
            return len(rows) == 3 * losses and all(len(row["criteria"]) == 5 for row in rows)

        wait_until(are_complete, "every passage and false alarm", 120, every_s=0.5)
        rows = [json.loads(line) for line in run("passages", "--format", "jsonl").splitlines()]
        found = sorted((row["circuit"], datetime.fromisoformat(row["start"]).timestamp(), row) for row in rows)
        assert [(name, at_s, "shunt-loss" in row["found_by"]) for name, at_s, row in found] == [
            (name, pytest.approx(at_s, abs=2), lost) for name, at_s, lost in truth
        ]
        refused = wayside("release", "promote", bad, "--stage", "fleet", env=cloud.command_env)
        assert f"missed {losses} losses" in refused.stderr

        # The truth stands in for the operator. The last passage of box-2 is judged by command, and its capture fetched.
        client = Client(cloud.url, cloud.token)
        frame = client.passages(lone_alarms=True)
        assert frame["hasty@1.0.0:shadow"].value_counts().to_dict() == {"quiet": 2 * losses, "found": losses}
        last = [row for row in rows if row["circuit"] == "2A"][-1]
        for row in frame[(frame["lost"] | ~frame["train"]) & (frame["id"] != last["id"])].itertuples():
            client.verdict(row.id, "real" if row.circuit.endswith("A") else "false")
        assert run("verdict", last["id"], "real", "--note", "leaves").endswith(": real.\n")
        assert (last["capture"], cloud.get("/api/captures")) == (None, [])
        capture = wait_until(
            lambda: client.post(f"/api/passages/{last['id']}/capture")["capture"], "its capture", 120, 0.5
        )
        header = Capture(client.save_capture(capture, tmp_path)).header
        ((from_s, to_s),) = spans_of([one for one in header.labels if not one.automatic], "loss_of_shunt", 0)
        assert to_s - from_s == pytest.approx(last["lost_s"], abs=1)
        assert "hits" in run("backtest", f"{capture}.capture", "--candidate", "shunt-loss", "--jobs", 1)

        period = ("--since", iso(zero_s), "--until", iso(zero_s + TRAINS * PERIOD_S))
        run("report", "--out", "report.json", *period)
        run("report", "--out", "report.html", *period)
        report = json.loads((tmp_path / "report.json").read_text())
        assert client.compare("hasty@1.0.0").set_index("circuit").loc["3A", "incumbent_only"] == TRAINS - 1
        assert f"all      0     {losses}" in run("compare", "hasty@1.0.0")

        def stored():
            sums = influxdb.query("SELECT sum(train) AS n, sum(lost) AS lost FROM trial_passage", "wayside_history")
            return [(row["n"], row["lost"]) for row in sums] == [(len(truth), losses)]

        wait_until(stored, "the passages in InfluxDB's long history")

    counts = {name: report["summary"][name] for name in ("passages", "losses", "real", "false", "to_review")}
    assert counts == {"passages": len(truth), "losses": losses, "real": losses, "false": losses, "to_review": 0}
    assert [(one["circuit"], one["passages"], one["losses"]) for one in report["ranking"][2:3]] == [("3A", 3, 3)]
    assert {one["criterion"]: (one["hits"], one["misses"], one["false_alarms"]) for one in report["criteria"]} == {
        "hasty@1.0.0": (0, losses, losses),
        "hasty@1.1.0": (0, losses, 0),
        "hasty@1.2.0": (0, losses, 0),
        "shunt-loss@1.0.0": (losses, 0, 0),
    }
    assert report["preferred"] == "shunt-loss@1.0.0"
    assert "This trial prefers shunt-loss@1.0.0." in (tmp_path / "report.html").read_text()
    missing_s = {one["cause"]: 3600 * one["hours"] for one in report["coverage"]["causes"]}
    assert missing_s["the agent was not running"] == pytest.approx(2 * PERIOD_S, abs=2)
    assert 3600 * report["coverage"]["watched_h"] == pytest.approx(len(truth) * PERIOD_S, abs=12)
    settings = {one["criterion"]: json.loads(one["settings"]) for one in report["in_force"] if not one["shadow"]}
    assert settings == {"track-circuit": {}, "shunt-loss": {"hold_s": 1.5}}

"""A real box and supervisor, after a restore and after the box's state folder is deleted."""

import shutil

from tests.agent.samples import write_ticker
from tests.boxes import Box, Cloud, accounted_for, ramp
from tests.commands import wayside
from tests.releases import TRUSTED, push, signed_ticker
from tests.servers import wait_until


def runs(box, version):
    wait_until(
        lambda: (status := box.status()) and [(c.version, c.state) for c in status.criteria] == [(version, "running")],
        version,
    )


def test_after_a_restore_a_box_keeps_its_later_release_until_an_operator_decides(tmp_path, mosquitto):
    config, backup = tmp_path / "cloud/supervisor.toml", tmp_path / "backup.tar"
    with (
        Cloud(tmp_path / "cloud", mosquitto.url) as cloud,
        Box(tmp_path / "box", mosquitto.url, [ramp(write_ticker(tmp_path))], trusted_keys=TRUSTED) as box,
    ):
        cloud.wait_for_box(box.name)
        push(cloud, signed_ticker("1.1.0"))
        runs(box, "1.1.0")
        assert wayside("backup", "--config", config, "--out", backup).returncode == 0
        push(cloud, signed_ticker("1.2.0"))
        runs(box, "1.2.0")
        generation = box.status().generation
        cloud.stop()
        assert wayside("restore", backup, "--config", config, "--replace").returncode == 0
        cloud.start()

        [difference] = wait_until(lambda: (cloud.box(box.name) or {}).get("differences"))
        assert difference.startswith("ticker: the box keeps 1.2.0, but this supervisor has 1.1.0")
        assert difference in cloud.get("/api/console/fleet")["boxes"][0]["problems"]
        push(cloud, signed_ticker("9.0.0", name="other"), "shadow")
        assert difference in wayside("boxes", box.name, env=cloud.command_env).stdout
        assert (box.status().generation, box.running()) == (generation, {"ticker": "1.2.0"})

        assert wayside("boxes", box.name, "--converge", env=cloud.command_env).returncode == 0
        wait_until(lambda: box.running().get("ticker") == "1.1.0")
        assert cloud.box(box.name)["differences"] == []


def test_a_box_whose_state_folder_is_deleted_loses_no_record_and_recovers(tmp_path, mosquitto):
    with (
        Cloud(tmp_path / "cloud", mosquitto.url) as cloud,
        Box(tmp_path / "box", mosquitto.url, [ramp(write_ticker(tmp_path))], trusted_keys=TRUSTED) as box,
    ):
        boot = cloud.wait_for_box(box.name)["status"]["boot"]
        push(cloud, signed_ticker("1.1.0"))
        runs(box, "1.1.0")
        cloud.kill()
        wait_until(lambda: box.status().health["backlog_records"] > 30)
        shutil.rmtree(box.state_dir, ignore_errors=True)
        wait_until(lambda: (status := box.status()) and status.boot != boot, "the box to start again")
        box.kill()
        cloud.start()
        box.start()
        runs(box, "1.1.0")
        wait_until(lambda: any(gap["cause"] == "the agent was not running" for gap in cloud.records("gap")))
        box.stop()

        judged, gaps = ([row for row in cloud.records(kind) if row["boot"] == boot] for kind in ("judged", "gap"))
        accounted_for(judged, gaps)
        due = list(range(0, int(max(row["end_sample"] for row in judged)), 100))
        assert [row["index"] for row in cloud.records("tick")][: len(due)] == due
        assert "state_dir" in {row["of"] for row in cloud.records("fault")}


def test_a_state_that_is_not_json_is_blamed_on_save_state(tmp_path, mosquitto):
    criterion = write_ticker(tmp_path, methods="def save_state(self): return {'when': object()}")
    with Box(tmp_path / "box", mosquitto.url, [ramp(criterion)], save_state_s=0.1) as box:
        wait_until(lambda: "what save_state() gave holds" in box.log.read_text() + box.status().criteria[0].cause)

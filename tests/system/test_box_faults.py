"""Faults of the box itself: its card, its clock and its name."""

import shutil
import signal
import socket
import sys
import time
from itertools import pairwise

import psutil
import pytest

from tests.agent.samples import write_ticker
from tests.boxes import Box, Cloud, accounted_for, ramp
from tests.disks import SmallDisk
from tests.servers import Mosquitto, wait_until

BELLS = """
for sample in range(block.first_sample + -block.first_sample % 1000, block.end_sample, 1000):
    yield Result("bell", sample, 0, {"index": sample})
"""


@pytest.fixture
def broker(tmp_path):
    """Not yet started."""
    broker = Mosquitto(tmp_path / "mosquitto")
    yield broker
    broker.kill()


def backlog(box):
    return box.status().health["backlog_records"]


def test_a_corrupt_outbox_is_salvaged_and_reported_and_sampling_goes_on(tmp_path, broker):
    with Box(tmp_path / "box", broker.url, [ramp(write_ticker(tmp_path), speed=0, duration_s=20)]) as box:
        wait_until(lambda: backlog(box) >= 200)
        box.stop()
        with (box.state_dir / "outbox.sqlite").open("r+b") as outbox:
            outbox.write(b"\xff" * 200)
        with broker, Cloud(tmp_path / "cloud", broker.url) as cloud:
            box.start().wait()
            assert sorted(tick["index"] for tick in cloud.records("tick")) == sorted([*range(0, 20_000, 100)] * 2)
            assert "salvaged" in cloud.records("fault")[-1]["cause"]


def test_a_full_disk_costs_captures_then_old_series_and_never_an_alarm(tmp_path, broker):
    noise = BELLS + "yield Result('tick', block.first_sample, 1, {'noise': os.urandom(1000).hex()})"
    source = ramp(write_ticker(tmp_path, also=noise), speed=30, block_s=0.2)
    box = Box(
        tmp_path / "box",
        broker.url,
        [source],
        uplink={"flush_s": 0.2},
        captures={"keep_free_mb": 0, "events": ["bell"], "before_s": 2, "after_s": 2},
    )
    with SmallDisk(box.state_dir, 24) as disk:
        box.command, box.state_dir = disk.enter(box.command), disk.view
        with box:
            wait_until(lambda: list(disk.view.rglob("*.capture")), "a capture")
            disk.fill()

            def has_dropped_series():
                disk.fill()
                return box.status().health["dropped_series"] > 200

            wait_until(has_dropped_series, "series to be dropped", 120)
            assert not list(disk.view.rglob("*.capture"))
            disk.empty()
            with broker, Cloud(tmp_path / "cloud", broker.url) as cloud:
                wait_until(lambda: cloud.records("dropped") and backlog(box) < 500)
                health = box.status().health
                box.stop()
                bells = [bell["index"] for bell in cloud.records("bell")]
                assert bells == list(range(0, 1000 * len(bells), 1000))
                assert health["dropped_events"] == 0
                assert health["captures_dropped"] > 0
                assert (
                    sum(drop["records"] for drop in cloud.records("dropped") if drop["what"] == "series")
                    == health["dropped_series"]
                )
                assert cloud.records("gap") == []


def test_slow_syncs_make_no_gap(tmp_path, mosquitto):
    box = Box(tmp_path / "box", mosquitto.url, [ramp(write_ticker(tmp_path, also=BELLS), ring_s=2, duration_s=6)])
    with Cloud(tmp_path / "cloud", mosquitto.url) as cloud:
        box.start().wait()  # so that the outbox exists
        trace = [
            "-o",
            tmp_path / "syncs",
            "-e",
            "trace=fsync,fdatasync",
            "-e",
            "inject=fsync,fdatasync:delay_enter=2500ms:when=1..2",
        ]
        box.command = ["strace", "-f", "--seccomp-bpf", *trace, *box.command]
        with box:
            boot = box.status().boot
            box.wait()
        assert "DELAYED" in (tmp_path / "syncs").read_text()
        assert accounted_for([span for span in cloud.records("judged") if span["boot"] == boot], []) == 6000
        assert len(cloud.records("tick")) == 120


@pytest.mark.parametrize(
    ("at_boot_s", "later_s"),
    [(-int(time.time()), -int(time.time())), (-86400, 0), (3600, 0), (0, -7200)],
    ids=["stays in 1970", "steps forward", "steps back", "steps away"],
)
def test_times_from_a_wrong_clock_are_repaired_before_they_are_sent(tmp_path, broker, at_boot_s, later_s):
    wrong = tmp_path / "wrong"
    wrong.write_text(str(at_boot_s))
    box = Box(tmp_path / "box", broker.url, [ramp(write_ticker(tmp_path))])
    box.command = [sys.executable, "-P", "-m", "tests.agent.wrong_clock", str(box.path), str(wrong)]
    started_ns = time.time_ns()
    with box:
        wait_until(lambda: backlog(box) > 10)
        (tmp_path / "next").write_text(str(later_s))
        (tmp_path / "next").replace(wrong)
        wait_until(lambda: backlog(box) > 25)
        with broker, Cloud(tmp_path / "cloud", broker.url) as cloud:
            wait_until(lambda: box.status().health["connected"] and backlog(box) < 10)
            box.stop()
            ticks = cloud.records("tick")
    assert [tick["index"] for tick in ticks] == list(range(0, 100 * len(ticks), 100))
    assert started_ns - 5 * 10**9 < ticks[0]["time_ns"] < ticks[-1]["time_ns"] < time.time_ns() + 5 * 10**9
    assert "repaired" in {tick["clock"] for tick in ticks} <= {"repaired", "unsynced"}
    assert all(later["time_ns"] > earlier["time_ns"] for earlier, later in pairwise(ticks))


def test_a_cloned_card_is_shown_as_a_conflict_and_loses_neither_box_s_records(tmp_path, broker):
    def box(folder, label):
        criterion = {"use": str(write_ticker(tmp_path)), "settings": {"label": label}}
        return Box(tmp_path / folder, broker.url, [ramp(criterion, duration_s=8, speed=0 if label == "before" else 1)])

    with box("one", "before") as original:
        wait_until(lambda: backlog(original) >= 80)
        original.stop()
    shutil.copytree(tmp_path / "one/state", tmp_path / "two/state", ignore=shutil.ignore_patterns("*.sock"))
    with broker, Cloud(tmp_path / "cloud", broker.url) as cloud, box("one", "one") as one, box("two", "two") as two:
        wait_until(lambda: (cloud.box("box-1") or {}).get("conflict"), "the conflict")
        one.wait()
        two.wait()
        stored = sorted((tick["label"], tick["index"]) for tick in cloud.records("tick"))
    assert stored == [(label, index) for label in ("before", "one", "two") for index in range(0, 8000, 100)]


def test_systemd_hears_of_readiness_and_progress_and_nothing_while_the_agent_is_stuck(tmp_path, broker):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.settimeout(60)
        box = Box(tmp_path / "box", broker.url, [ramp(write_ticker(tmp_path))])
        box.env["NOTIFY_SOCKET"] = "@" + systemd.getsockname()[1:].decode()
        with box:
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            box.process.send_signal(signal.SIGSTOP)
            wait_until(lambda: psutil.Process(box.process.pid).status() == "stopped")
            systemd.settimeout(1)
            with pytest.raises(TimeoutError):
                for _ in range(1000):
                    systemd.recv(99)

"""Versions change at one exact sample, and a bad one gives way to the last good one."""

import itertools
import random
import time

import pytest

from tests.agent.samples import write_ticker
from tests.boxes import Box, Cloud, accounted_for, ramp
from tests.releases import TRUSTED, push, signed_ticker
from tests.servers import wait_until


@pytest.fixture
def cloud(tmp_path, mosquitto):
    with Cloud(tmp_path / "cloud", mosquitto.url) as cloud:
        yield cloud


@pytest.fixture
def box(tmp_path, mosquitto, cloud):
    limits = {"hang_s": 5, "cpu_share": 0.05, "cpu_burst_s": 1}
    with Box(
        tmp_path / "box", mosquitto.url, [ramp(write_ticker(tmp_path))], trusted_keys=TRUSTED, limits=limits
    ) as box:
        cloud.wait_for_box(box.name)
        runs(box, "1.0.0")
        yield box


def runs(box, version):
    wait_until(lambda: box.running() == {"ticker": version}, f"version {version}", every_s=0.02)


def assert_exact(cloud, box):
    """Every tick is there once, made by the version that owned its sample. Gives the versions in turn."""
    box.stop()
    judged, ticks = cloud.records("judged"), cloud.records("tick")
    assert cloud.records("gap") == []
    assert [tick["index"] for tick in ticks] == list(range(0, int(accounted_for(judged, [])), 100))
    for tick in ticks:
        (owner,) = (span for span in judged if span["first_sample"] <= tick["index"] < span["end_sample"])
        assert (tick["version"], tick["value"]) == (owner["of_version"], tick["index"])
    return [version for version, _ in itertools.groupby(tick["version"] for tick in ticks)]


def test_50_swaps_lose_nothing_and_leak_nothing(cloud, box):
    (driver,) = box.drivers()
    for minor in range(1, 51):
        push(cloud, signed_ticker(f"1.{minor}.0"))
        runs(box, f"1.{minor}.0")
        if minor == 5:
            time.sleep(0.5)
            early = box.footprint()
    wait_until(lambda: all(now <= then for now, then in zip(box.footprint(), early, strict=True)), "leaks to close")
    assert box.drivers() == [driver]
    assert len(assert_exact(cloud, box)) > 10


AFTER_A_SECOND = """
self.since = getattr(self, "since", time.monotonic())
if time.monotonic() > self.since + 1: {}
"""


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"top": "import no_such_module"}, "failed to load: ModuleNotFoundError"),
        ({"also": AFTER_A_SECOND.format("1 / 0")}, "ZeroDivisionError"),
        ({"also": AFTER_A_SECOND.format("time.sleep(1000)")}, "it hung"),
        ({"also": AFTER_A_SECOND.format("sum(range(5_000_000))")}, "of a core"),
    ],
    ids=["fails to load", "crashes", "hangs", "exceeds its budget"],
)
def test_a_bad_version_gives_way_to_the_last_good_one(cloud, box, parts, cause):
    push(cloud, signed_ticker("1.1.0"))
    runs(box, "1.1.0")
    bad = push(cloud, signed_ticker("2.0.0", **parts))
    wait_until(lambda: cloud.get(f"/api/releases/{bad}")["state"] == "halted", "the halt")
    assert cause in cloud.get(f"/api/releases/{bad}")["boxes"][0]["cause"]
    runs(box, "1.1.0")
    push(cloud, signed_ticker("1.2.0"))
    runs(box, "1.2.0")
    assert_exact(cloud, box)


def test_a_new_version_warms_up_on_the_ring_and_corrects_the_state(cloud, box):
    def saying(state):
        return f"""
        self.first = getattr(self, "first", block.first_sample)
        if block.first_sample == self.first:
            yield Result("track", block.first_sample, 0, {{"state": "{state}", "since": self.first}})
        """

    wait_until(lambda: len(cloud.records("tick")) > 5)
    for version, state in (("1.1.0", "clear"), ("1.2.0", "clear"), ("1.3.0", "occupied")):
        push(cloud, signed_ticker(version, also=saying(state)))
        runs(box, version)
    box.stop()
    said = [(record["version"], record["state"], record["since"]) for record in cloud.records("track")]
    assert said == [("1.1.0", "clear", 0), ("1.3.0", "occupied", 0)]


def test_a_box_that_was_offline_catches_up(cloud, box):
    box.stop()
    release = push(cloud, signed_ticker("1.1.0"))
    assert cloud.get(f"/api/releases/{release}")["counts"] == {"offline": 1}
    box.start()
    runs(box, "1.1.0")


def test_desired_state_returns_after_the_broker_loses_its_store(cloud, box, mosquitto):
    mosquitto.kill()
    push(cloud, signed_ticker("1.1.0"))
    mosquitto.start()
    runs(box, "1.1.0")


def test_a_box_killed_during_a_swap_comes_back_with_one_whole_version(cloud, box, mosquitto):
    chance = random.Random(1)
    version = "1.0.0"
    for minor in range(1, 5):
        push(cloud, signed_ticker(f"1.{minor}.0"))
        time.sleep(chance.uniform(0, 0.03))
        box.kill()
        mosquitto.kill()
        box.start()
        assert wait_until(box.running)["ticker"] in (version, f"1.{minor}.0")
        mosquitto.start()
        version = f"1.{minor}.0"
        runs(box, version)


def test_a_release_damaged_on_the_card_is_not_run_and_is_fetched_again(cloud, box, mosquitto):
    for version in ("1.1.0", "1.2.0"):
        release = push(cloud, signed_ticker(version))
        runs(box, version)
    box.stop()
    mosquitto.kill()
    file = box.state_dir / "releases" / f"{release}.release"
    file.write_bytes(file.read_bytes()[:200])
    box.start()
    runs(box, "1.1.0")
    mosquitto.start()
    runs(box, "1.2.0")

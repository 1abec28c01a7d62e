"""Sensors and criteria that fail harm nothing else, and every sample is accounted for."""

import signal

import pytest

from tests.agent.samples import write_ticker
from tests.boxes import Box, Cloud, accounted_for, ramp
from tests.servers import Mosquitto, wait_until

WATCHFUL = {
    "also": """
    if getattr(self, "seen", None) != "clear":
        self.seen = "clear"
        yield Result("track", block.first_sample, 0, {"state": "clear"})
    """,
    "methods": """
    def on_gap(self, gap):
        self.seen = "unknown"
        yield Result("track", gap.first_sample, 0, {"state": "unknown"})
    """,
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    with Mosquitto(folder / "mosquitto") as broker, Cloud(folder / "cloud", broker.url) as cloud:
        yield broker, cloud


@pytest.fixture
def cloud(site):
    return site[1]


@pytest.fixture
def make_box(site, tmp_path):
    name = tmp_path.name.replace("_", "-")
    return lambda *sources, **config: Box(tmp_path / "box", site[0].url, list(sources), name, **config)


def states(cloud, box):
    return [record["state"] for record in cloud.records("track", box=box.name)]


def audit(cloud, box, name="ticker"):
    judged = [span for span in cloud.records("judged", box=box.name) if span["of"] == name]
    return accounted_for(judged, [gap for gap in cloud.records("gap", box=box.name) if gap.get("of", name) == name])


def test_a_sensor_that_vanishes_gives_a_gap_with_its_cause_then_recovers(tmp_path, cloud, make_box):
    unplugged = tmp_path / "unplugged"
    with make_box(ramp(write_ticker(tmp_path, **WATCHFUL), settings={"unplugged": str(unplugged)})) as box:
        wait_until(lambda: states(cloud, box) == ["clear"])
        unplugged.touch()
        wait_until(lambda: states(cloud, box) == ["clear", "unknown"])
        assert box.status().sources[0].cause == "the cable is out"
        unplugged.unlink()
        wait_until(lambda: states(cloud, box) == ["clear", "unknown", "clear"])
        box.drivers()[0].kill()
        wait_until(lambda: len(states(cloud, box)) == 5)
        box.stop()
    gaps = cloud.records("gap", box=box.name)
    assert [(gap["active"], gap["cause"][:21]) for gap in gaps] == [
        (True, "the cable is out"),
        (False, "the cable is out"),
        (True, "the driver was ended "),
        (False, "the driver was ended "),
    ]
    assert gaps[1]["duration_s"] > 0.2
    audit(cloud, box)


def test_a_converter_that_silently_delivers_too_few_samples_is_noticed(tmp_path, cloud, make_box):
    source = ramp(write_ticker(tmp_path, **WATCHFUL), driver="tests.agent.sensors:StingyConverter")
    with make_box(source) as box:
        wait_until(lambda: "unknown" in states(cloud, box))
        box.stop()
    assert "less than the clock says" in cloud.records("gap", box=box.name)[0]["cause"]
    audit(cloud, box)


def test_a_converter_that_stalls_is_killed_and_started_again(tmp_path, cloud, make_box):
    source = ramp(write_ticker(tmp_path, **WATCHFUL), driver="tests.agent.sensors:StingyConverter", stall_s=1.5)
    with make_box(source) as box:
        wait_until(lambda: states(cloud, box))
        (stalled,) = box.drivers()
        stalled.send_signal(signal.SIGSTOP)
        wait_until(lambda: any("stalled" in g["cause"] and not g["active"] for g in cloud.records("gap", box=box.name)))
        wait_until(lambda: not stalled.is_running())


def test_criteria_that_crash_hang_or_lag_harm_nothing_else(tmp_path, cloud, make_box):
    crashes = write_ticker(tmp_path, "crashes", also="if block.end_sample > 1000: os.abort()", methods="")
    hangs = write_ticker(tmp_path, "hangs", also="while block.end_sample > 1000: time.sleep(1)")
    lags = write_ticker(tmp_path, "lags", also="time.sleep(len(block) / 1000 * 2)")
    source = ramp(write_ticker(tmp_path), crashes, hangs, lags, ring_s=3)
    with make_box(source, limits={"hang_s": 3}) as box:

        def causes(kind):
            return {record.get("of"): record["cause"] for record in cloud.records(kind, box=box.name)}

        wait_until(lambda: {"crashes", "hangs"} <= causes("fault").keys() and "lags" in causes("gap"))
        box.stop()
    assert "Aborted" in causes("fault")["crashes"]
    assert causes("fault")["hangs"] == "it hung"
    assert "ticker" not in causes("gap")
    ends = {name: audit(cloud, box, name) for name in ("ticker", "crashes", "hangs", "lags")}
    assert len(set(ends.values())) == 1
    ticks = cloud.records("tick", box=box.name, criterion="ticker")
    assert [tick["value"] for tick in ticks] == list(range(0, int(ends["ticker"]), 100))


def test_what_the_sensor_missed_is_not_also_in_the_gap_of_a_failing_criterion(tmp_path, cloud, make_box):
    unplugged, crashes = tmp_path / "unplugged", write_ticker(tmp_path, also="if block.end_sample > 500: os.abort()")
    with make_box(ramp(crashes, settings={"unplugged": str(unplugged)})) as box:

        def gaps_end(of):
            gaps = cloud.records("gap", box=box.name)
            return max((gap.get("end_sample", 0) for gap in gaps if gap.get("of") == of), default=0)

        wait_until(lambda: cloud.records("tick", box=box.name))
        unplugged.touch()
        wait_until(lambda: box.status().sources[0].state == "gap")
        unplugged.unlink()
        wait_until(lambda: 0 < gaps_end(None) < gaps_end("ticker"), "a skip beyond the sensor's gap")
        box.stop()
    assert audit(cloud, box) > gaps_end(None)


def test_a_killed_worker_or_zygote_catches_up_from_the_ring(tmp_path, cloud, make_box):
    with make_box(ramp(write_ticker(tmp_path, **WATCHFUL))) as box:
        wait_until(lambda: cloud.records("tick", box=box.name))
        box.workers()[0].kill()
        wait_until(lambda: box.status().criteria[0].crashes == 1 and box.running())
        box.stop()
    end = audit(cloud, box)
    assert cloud.records("gap", box=box.name) == []
    assert [tick["index"] for tick in cloud.records("tick", box=box.name)] == list(range(0, int(end), 100))
    with box:
        wait_until(box.running)
        box.children("zygote")[0].kill()
        wait_until(lambda: box.status().criteria[0].crashes and box.running())
        (downtime,) = wait_until(lambda: cloud.records("gap", box=box.name))
    assert downtime["cause"] == "the agent was not running"
    assert downtime["duration_s"] > 0


def test_a_criterion_that_cannot_run_makes_its_state_unknown(tmp_path, cloud, make_box):
    broken = tmp_path / "broken"
    parts = {**WATCHFUL, "also": WATCHFUL["also"] + f"assert not os.path.exists({str(broken)!r})"}
    parts["top"] = f"assert not os.path.exists({str(broken)!r})"
    with make_box(ramp(write_ticker(tmp_path, **parts))) as box:
        wait_until(lambda: states(cloud, box) == ["clear"])
        broken.touch()
        wait_until(lambda: states(cloud, box) == ["clear", "unknown"])
        broken.unlink()
        wait_until(lambda: states(cloud, box)[-1] == "clear")
        box.stop()
    audit(cloud, box)


def test_what_a_criterion_has_learnt_survives_a_restart(tmp_path, cloud, make_box):
    methods = """
    starts = 0
    def load_state(self, state): self.starts = state["starts"]
    def save_state(self): return {"starts": self.starts + 1}
    def on_end(self): yield Result("learnt", 999, 0, {"starts": self.starts})
    """
    for _ in range(2):
        with make_box(ramp(write_ticker(tmp_path, methods=methods), duration_s=1)) as box:
            box.wait()
    assert [record["starts"] for record in cloud.records("learnt", box=box.name)] == [0, 1]

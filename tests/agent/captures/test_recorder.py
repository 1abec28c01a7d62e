"""A recorder on a real ring, fed by hand. Sample n has the value n, at 100 Hz."""

import threading

import numpy as np
import pytest

from tests.servers import wait_until
from wayside import Block, Gap, InputError, Stream
from wayside.captures.file import Capture
from wayside.captures.header import Origin
from wayside.protocol.capture_wire import Request
from wayside_agent.acquisition.ring import Ring
from wayside_agent.acquisition.timeline import Entry, Timeline
from wayside_agent.captures.recorder import Recorder
from wayside_agent.captures.settings import CaptureSettings
from wayside_agent.captures.shelf import Shelf
from wayside_agent.clock import BoxClock, SystemClock, monotonic_ns

SECOND_NS = 10**9


class Bench:
    def __init__(self, folder, **settings):
        settings = CaptureSettings(**{"before_s": 3, "after_s": 2, "schedule_s": 0, **settings})
        self.drops, self.free_bytes, self.disk = [], 10**12, threading.Event()
        self.disk.set()
        self.shelf = Shelf(folder, settings, self.drops.append, self._free_bytes)
        self.timeline, self.clock = Timeline(Ring.create(Stream(100, 1), 1000)), BoxClock(SystemClock())
        self.recorder = Recorder(self.timeline, settings, self.clock, self._launch, self.drops.append)
        self.second, self._zero_ns = 0, monotonic_ns() - 1000 * SECOND_NS

    def _free_bytes(self):
        self.disk.wait()
        return self.free_bytes

    def _launch(self, take, reason, request):
        take.start(self.shelf, lambda: Origin(reason=reason, request=request), self.drops.append)

    def utc_ns(self, second):
        return self.clock.utc_ns(self._zero_ns + second * SECOND_NS)

    def run_to(self, end, lost=False):
        for second in range(self.second, end):
            position, at_ns = self.timeline.end_position, self._zero_ns + second * SECOND_NS
            if lost:
                self.timeline.append(Entry("gap", 100 * second, 0, position, at_ns, at_ns, "stalled"))
                break
            self.timeline.ring.write(position, Block(np.arange(100) + 100 * second, 100))
            self.timeline.append(Entry("block", 100 * second, 100, position, at_ns, at_ns + SECOND_NS))
            self.recorder.tick(has_ended=False)
            if self.disk.is_set():
                wait_until(self._has_copied, every_s=0.001)
        self.second = end

    def _has_copied(self):
        takes = self.recorder.takes
        return all(not t.thread.is_alive() or (t._stretches.empty() and not t.is_finished) for t in takes)

    def event(self, second, kind="alarm", **fields):
        self.run_to(second + 1)
        self.recorder.on_events("probe", [(kind, 100 * second, 0, fields)])

    def captures(self):
        self.recorder.tick(has_ended=True)
        for take in self.recorder.takes:
            take.thread.join()
        return [Capture(path) for path in sorted(self.shelf.folder.glob("*.capture"))]

    def saved(self):
        """Each capture's trigger and its first and last second, checked against its samples and its start time."""
        found = []
        for capture in self.captures():
            blocks = [item for item in capture.blocks() if isinstance(item, Block)]
            first = round(float(blocks[0].samples[0, 0]))
            for block in blocks:
                np.testing.assert_array_equal(block.samples[:, 0], first + block.first_sample + np.arange(len(block)))
            assert capture.stream.start_ns == pytest.approx(self.utc_ns(0) + first * 10**7, abs=1000)
            found.append((capture.header.origin.trigger, first / 100, first / 100 + capture.header.duration_s))
        return found


def test_an_alarm_is_captured_from_before_it_until_after_it_ends_however_short_the_ring(tmp_path):
    bench = Bench(tmp_path)
    bench.event(20, active=True)
    bench.event(50, active=False)
    bench.run_to(60)
    assert bench.saved() == [("event", 17, 52)]
    origin = bench.captures()[0].header.origin
    assert (origin.trigger_s, origin.reason) == (3, "probe: alarm on channel 0")


@pytest.mark.parametrize(("limit", "saved"), [({"longest_s": 10}, (17, 27)), ({"largest_mb": 0.0016}, (18, 22))])
def test_an_endless_alarm_stops_at_the_limit(tmp_path, limit, saved):
    bench = Bench(tmp_path, **limit)
    bench.event(20, active=True)
    bench.run_to(40)
    assert bench.saved() == [("event", *saved)]


def test_events_are_spaced_and_those_passed_over_are_counted(tmp_path):
    bench = Bench(tmp_path, event_spacing_s=30, events=["train"])
    bench.event(5, active=True)
    for second in (10, 20, 41):
        bench.event(second, "train", length_m=50.0)
    bench.run_to(50)
    assert (bench.saved(), bench.recorder.skipped) == ([("event", 7, 12), ("event", 38, 43)], 1)


def test_the_schedule_takes_a_whole_passage_or_else_quiet_track(tmp_path):
    bench = Bench(tmp_path, schedule_s=40)
    for second, state in ((5, "occupied"), (9, "clear"), (25, "occupied"), (33, "clear")):
        bench.event(second, "occupancy", state=state)
    bench.run_to(95)
    assert bench.saved() == [("schedule", 22, 35), ("schedule", 82, 87)]


def test_every_disagreement_is_in_a_capture(tmp_path):
    bench = Bench(tmp_path, after_s=3)
    for second in (10, 11, 20):
        bench.run_to(second + 1)
        bench.recorder.on_disagreement(100 * second, "they differ")
    bench.run_to(30)
    assert bench.saved() == [("disagreement", 7, 14), ("disagreement", 17, 23)]


def test_a_request_reaches_back_as_far_as_the_ring_and_keeps_gaps(tmp_path):
    bench = Bench(tmp_path)
    bench.run_to(20)
    bench.run_to(22, lost=True)
    bench.run_to(25)
    request = Request(id="0" * 16, source="rail", at_ns=bench.utc_ns(19), after_s=5.0, expires_ns=0)
    bench.recorder.on_request(request)
    assert bench.saved() == [("request", 16, 24)]
    assert Gap(400, "stalled") in list(bench.captures()[0].blocks())
    with pytest.raises(InputError, match="20 s ago, and the ring holds only the last 11 s"):
        bench.recorder.on_request(request.model_copy(update={"at_ns": bench.utc_ns(5)}))


def test_a_stuck_disk_holds_up_nothing_and_what_it_loses_is_recorded(tmp_path):
    bench = Bench(tmp_path, after_s=20)
    bench.disk.clear()
    for second in (10, 40, 70, 100, 130):
        bench.run_to(second + 1)
        bench.recorder.on_disagreement(100 * second, "they differ")
    bench.run_to(132)
    assert bench.drops == ["the disk is too slow"]
    bench.disk.set()
    assert bench.saved() == []
    assert bench.drops[1:] == ["the ring held no samples of that time"] * 4


def test_a_full_disk_takes_old_captures_and_then_the_new_one(tmp_path):
    bench = Bench(tmp_path, event_spacing_s=0, events=["train"])
    bench.event(5, "train")
    bench.run_to(10)
    assert len(bench.captures()) == 1
    bench.free_bytes = 0
    bench.event(20, "train")
    bench.run_to(25)
    assert (bench.saved(), bench.drops, list(tmp_path.iterdir())) == ([], ["the disk is full"] * 2, [])


def test_the_shelf_drops_the_least_precious_first_and_survives_a_restart(tmp_path):
    drops, settings = [], CaptureSettings(disk_mb=0.0003)
    shelf = Shelf(tmp_path, settings, drops.append)
    paths = []
    for trigger in ("request", "event", "schedule", "event", "disagreement"):
        paths.append(shelf.new_path(trigger))
        paths[-1].write_bytes(bytes(100))
        shelf.add(paths[-1], trigger)
    assert [path.exists() for path in paths] == [True, False, False, True, True]
    (tmp_path / ".1-event.capture.x.part").touch()
    assert Shelf(tmp_path, settings, drops.append).waiting == shelf.waiting
    assert len(drops) == len(list(tmp_path.iterdir())) == 3


def test_every_alarm_is_kept_and_one_that_is_asked_for_stays_requested_after_a_restart(tmp_path):
    bench = Bench(tmp_path)
    for second in (10, 30, 50):
        bench.event(second, active=True)
        if second == 50:
            assert bench.recorder.fetch(bench.utc_ns(50))
        bench.event(second + 4, active=False)
    bench.run_to(60)
    assert bench.saved() == [("event", 7, 16), ("alarm", 27, 36), ("alarm", 47, 56)]
    assert [one.trigger for one in bench.shelf.waiting] == ["alarm", "event", "request"]
    assert bench.shelf.holding("", bench.utc_ns(20)) is None
    bench.shelf.fetch(bench.shelf.holding("", bench.utc_ns(31)))
    reopened = Shelf(tmp_path, CaptureSettings(), bench.drops.append)
    assert [one.trigger for one in reopened.waiting] == ["event", "request", "request"]


def test_a_flood_of_disagreements_does_not_push_out_the_alarms(tmp_path):
    shelf = Shelf(tmp_path, CaptureSettings(disk_mb=0.0006), lambda cause: None)
    for trigger in ("alarm", "alarm", *["disagreement"] * 10, "alarm"):
        (path := shelf.new_path(trigger)).write_bytes(bytes(100))
        shelf.add(path, trigger)
    assert [one.trigger for one in shelf.waiting] == ["alarm"] * 3 + ["disagreement"] * 3


def test_shadows_that_disagree_one_after_another_share_a_capture_and_leave_room_for_an_alarm(tmp_path):
    bench = Bench(tmp_path)
    for second in (11, 14, 16):
        bench.run_to(second)
        bench.recorder.on_disagreement(1000, "they differ")
    assert bench.saved() == [("disagreement", 7, 12)]
    bench.disk.clear()
    for second in (30, 40, 50, 60):
        bench.run_to(second + 1)
        bench.recorder.on_disagreement(100 * second, "they differ")
    bench.event(62, active=True)
    assert (bench.drops, bench.recorder.takes[-1].trigger) == ([], "event")
    bench.disk.set()
    bench.captures()

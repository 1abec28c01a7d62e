"""The box's uploader against the real supervisor, through Mosquitto, with a link that the test can spoil."""

import contextlib
import time

import pytest

from tests.captures import passage
from tests.servers import wait_until
from tests.supervisor.rig import Rig
from wayside.captures.file import Capture
from wayside.protocol import capture_wire, topics
from wayside.protocol.capture_wire import Chunk
from wayside_agent.captures.budget import Budget
from wayside_agent.captures.settings import CaptureSettings
from wayside_agent.captures.shelf import Shelf
from wayside_agent.captures.uploader import Uploader

DAY_NS = 86_400 * 10**9


class Sender:
    def __init__(self, rig, folder, spoil=lambda chunk, payload: [payload], **settings):
        self.sent, self.drops, self.now_ns, self.may_send = [], [], DAY_NS, True
        self._folder, self._spoil, self._box = folder, spoil, rig.box()
        self._settings = CaptureSettings(**settings)
        self.start()

    def start(self):
        self.shelf = Shelf(self._folder, self._settings, self.drops.append)
        self.budget = Budget(self._folder / "budget.json", self._settings, lambda: self.now_ns)
        self.uploader = Uploader(self.shelf, self.budget, self._publish, lambda: self.may_send, answer_s=0.5)
        topic = topics.down("b1", capture_wire.PROGRESS)
        self._box.client.message_callback_add(topic, lambda _c, _d, message: self.uploader.on_progress(message.payload))

    def _publish(self, payload):
        self.sent.append(Chunk.decode(payload))
        for copy in self._spoil(self.sent[-1], payload):
            self._box.publish(capture_wire.CHUNK, copy)

    def add(self, trigger="request", seed=0):
        path = passage(self.shelf.new_path(trigger), seed=seed, trigger=trigger)
        self.size, self.fingerprint = path.stat().st_size, Capture(path).fingerprint()
        self.shelf.add(path, trigger)

    def sent_bytes(self):
        return sum(len(chunk.data) for chunk in self.sent)

    def finish(self):
        wait_until(lambda: not self.shelf.waiting, "the shelf to empty")


@pytest.fixture
def start(tmp_path, mosquitto):
    with contextlib.ExitStack() as stack:

        def start(cloud=None, **options):
            rig = stack.enter_context(Rig(tmp_path, mosquitto, captures=cloud or {}))
            sender = Sender(rig, tmp_path / "shelf", **options)
            stack.callback(lambda: sender.uploader.close())
            return rig, sender

        yield start


def stored(rig):
    library = rig.app.state.captures
    return [library.open(entry).fingerprint() for entry in library.search()]


def test_chunks_that_are_lost_doubled_or_damaged_still_give_the_file_once(start):
    def spoil(chunk, payload):
        damaged = payload[:-9] + bytes([payload[-9] ^ 1]) + payload[-8:]
        return {3: [], 6: [payload, payload], 9: [damaged]}.get(len(sender.sent), [payload])

    rig, sender = start(spoil=spoil)
    sender.add()
    sender.finish()
    assert (stored(rig), sender.drops) == ([sender.fingerprint], [])


def test_a_file_that_fails_its_checksum_is_sent_again(start):
    def spoil(chunk, payload):
        is_first_data = chunk.data and sum(bool(one.data) for one in sender.sent) == 1
        return [
            Chunk(chunk.sha256, chunk.size, chunk.offset, bytes(len(chunk.data))).encode() if is_first_data else payload
        ]

    rig, sender = start(spoil=spoil)
    sender.add()
    sender.finish()
    assert stored(rig) == [sender.fingerprint]
    assert sender.sent_bytes() >= 2 * sender.size


def test_the_budget_holds_across_restarts_of_both_ends_and_the_upload_resumes_next_day(start):
    rig, sender = start(daily_mb=0.06)
    sender.add()
    wait_until(lambda: sender.sent and sender.budget.left(False) < 2500)
    sender.uploader.close()
    assert 30_000 < sender.sent_bytes() < sender.budget.spent_today <= 60_000 < sender.size
    rig.restart()
    sender.start()
    assert not sender.uploader.has_work
    spent = len(sender.sent)
    wait_until(lambda: setattr(sender, "now_ns", sender.now_ns + DAY_NS) or not sender.shelf.waiting)
    assert next(chunk for chunk in sender.sent[spent:] if chunk.data).offset > 30_000
    assert stored(rig) == [sender.fingerprint]


def test_a_power_cut_does_not_add_to_the_budget(tmp_path):
    settings = CaptureSettings(daily_mb=1, automatic_daily_mb=0.5)
    budget = Budget(tmp_path / "budget.json", settings, lambda: DAY_NS)
    for _ in range(30):
        budget.spend(10_000, automatic=True)
    after = Budget(tmp_path / "budget.json", settings, lambda: DAY_NS)
    assert (budget.left(True), budget.left(False)) == (200_000, 700_000)
    assert after.left(True) <= 200_000 and 400_000 < after.left(False) <= 700_000


def test_a_request_goes_first_and_is_not_held_by_the_automatic_budget(start):
    rig, sender = start(automatic_daily_mb=0.01)
    sender.may_send = False
    sender.add("event", seed=1)
    sender.add("request", seed=2)
    sender.may_send = True
    wait_until(lambda: len(sender.shelf.waiting) == 1 and not sender.uploader.has_work)
    assert stored(rig) == [sender.fingerprint]
    assert sender.sent[0].size == sender.size


def test_nothing_is_sent_while_an_alarm_is_in_flight(start):
    def spoil(chunk, payload):
        sender.may_send = len(sender.sent) != 3
        return [payload]

    _, sender = start(spoil=spoil)
    sender.add()
    wait_until(lambda: not sender.may_send)
    time.sleep(1.5)
    assert len(sender.sent) == 3
    sender.may_send = True
    sender.finish()


def test_chunks_stay_small_on_a_slow_link(start):
    def spoil(chunk, payload):
        time.sleep(len(chunk.data) / 20_000)
        return [payload]

    _, sender = start(spoil=spoil)
    sender.add()
    wait_until(lambda: len(sender.sent) > 15)
    assert sorted(len(chunk.data) for chunk in sender.sent[:15])[7] < 8000


def test_an_oversized_capture_is_refused_before_any_of_it_is_sent(start):
    rig, sender = start({"largest_mb": 0.01})
    sender.add()
    wait_until(lambda: sender.drops)
    assert (stored(rig), sender.sent_bytes()) == ([], 0)
    assert "captures.largest_mb" in sender.drops[0]


def test_a_file_that_is_no_capture_is_refused_and_counted(start):
    rig, sender = start()
    path = sender.shelf.new_path("request")
    path.write_bytes(b"not samples")
    sender.shelf.add(path, "request")
    assert wait_until(lambda: sender.drops) == ["the supervisor refused it: not a capture"]
    assert not list((rig.config.state_dir / "captures" / "partial").iterdir())


@pytest.mark.parametrize("limit", [{"daily_mb_per_box": 0.005}, {"store_mb": 0.01}, {"keep_free_mb": 1e12}])
def test_a_capture_that_the_supervisor_has_no_room_for_stays_on_the_box(start, limit):
    _, sender = start(limit)
    sender.add()
    wait_until(lambda: f"captures.{min(limit)}" in sender.uploader.trouble)
    assert (len(sender.shelf.waiting), sender.drops) == (1, [])


def test_a_full_store_gives_up_its_oldest_but_never_a_labelled_one(start):
    rig, sender = start({"store_mb": 0.25})
    fingerprints = []
    for seed in range(3):
        sender.add(seed=seed)
        sender.finish()
        fingerprints.append(sender.fingerprint)
        if seed == 0:
            [entry] = rig.http.get("/api/captures").json()
            rig.http.post(f"/api/captures/{entry['id']}/labels", json={"name": "clear", "start_s": 0, "end_s": 1})
    assert set(stored(rig)) == {fingerprints[0], fingerprints[2]}

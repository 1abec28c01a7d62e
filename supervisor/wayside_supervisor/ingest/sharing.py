"""What the main process and its ingest-only workers tell each other, on topics that no box can use.

Workers keep no state. The main process states the rules; a worker refers back any batch that they do not settle.
"""

from wayside.protocol import topics, wire
from wayside_supervisor.ingest.field_types import Known
from wayside_supervisor.ingest.main import Ingest
from wayside_supervisor.messaging.inbox import Letter
from wayside_supervisor.messaging.link import Link
from wayside_supervisor.messaging.tally import Tally
from wayside_supervisor.site.fleet import Fleet
from wayside_supervisor.threads import Threads


class Rules(wire.Message):
    revoked: list[str]
    field_types: Known
    on_trial: Known = {}  # noqa: RUF012


class Counts(wire.Message):
    boxes: dict[str, dict[str, int]]


def topic(group: str, leaf: str) -> str:
    return f"{topics.ROOT}/cloud/{group}/{leaf}"


class Sharing:
    """The main process's side."""

    def __init__(self, group: str, link: Link, fleet: Fleet, ingest: Ingest, tally: Tally, threads: Threads) -> None:
        self._group, self._link, self._fleet, self._ingest, self._tally = group, link, fleet, ingest, tally
        link.listen(topic(group, "referred/+"), self._take_back)
        link.listen(topic(group, "counts"), self._add_counts)
        link.on_connect(self._state_rules)
        fleet.on_revocation(self._state_rules)
        ingest.field_types.on_change = self._state_rules
        threads.every(30, self._state_rules)

    def _state_rules(self) -> None:
        types = self._ingest.field_types
        rules = Rules(revoked=self._fleet.revoked(), field_types=types.known, on_trial=types.on_trial)
        self._link.publish(topic(self._group, "rules"), wire.encode(rules), qos=1, retain=True)

    def _take_back(self, address: str, payload: bytes) -> None:
        box = address.rpartition("/")[2]
        if not self._ingest.series_intake.inbox.put(Letter(box, topics.SERIES, payload)):
            self._tally.complain(box, "deferred", "the queue for series is full")

    def _add_counts(self, _address: str, payload: bytes) -> None:
        for box, counts in wire.decode(Counts, payload).boxes.items():
            for what, amount in counts.items():
                self._tally.count(box, what, amount)
            self._tally.count(box, "batches_by_workers", counts.get("batches", 0))

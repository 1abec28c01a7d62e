"""One topic's queue of batches, opened in fair turns and gathered into writes of a useful size."""

import threading
import time
from collections.abc import Callable

from wayside.errors import InputError, NewerFormatError
from wayside_supervisor.ingest.parcel import Parcel, unpack
from wayside_supervisor.messaging.inbox import Inbox, Letter
from wayside_supervisor.messaging.quota import Quota
from wayside_supervisor.messaging.tally import Tally

_BURST_S = 5
_RUN_BYTES = 16_000
"""A box's waiting batches are taken together up to this size, so that one acknowledgement answers them all."""
_TIME_WEIGHT, _FAULT_WEIGHT = 2, 20
"""A box may use one part in so many of a core for reading its messages, and for reading its bad ones."""


class Intake:
    def __init__(self, queue_mb: int, records_per_s: int, tally: Tally, now_ns: Callable[[], int]) -> None:
        self._records_per_s, self._tally, self._now_ns = records_per_s, tally, now_ns
        self._quota = Quota(records_per_s, burst=_BURST_S * records_per_s)
        self._gathering = threading.Lock()
        self.inbox = Inbox(queue_mb << 20, self._quota.wait_s, unique=True)

    def gather(self, records: int, linger_s: float) -> list[Parcel]:
        """About so many records, or what comes within `linger_s` of the first. Empty when nothing is arriving."""
        parcels: list[Parcel] = []
        boxes: set[str] = set()
        with self._gathering:
            run = self.inbox.get_run(_RUN_BYTES, timeout_s=0.1)
            deadline_s = time.monotonic() + linger_s
            while run:
                for letter in run:
                    # A box that sends twice is draining a backlog, and will send no more until it has an answer.
                    if letter.box in boxes:
                        deadline_s = 0
                    boxes.add(letter.box)
                    parcel, cost = self._open(letter)
                    if parcel:
                        parcels.append(parcel)
                    records -= cost
                run = self.inbox.get_run(_RUN_BYTES, deadline_s - time.monotonic()) if records > 0 else []
        return parcels

    def _open(self, letter: Letter) -> tuple[Parcel | None, int]:
        """The parcel and its cost in records, which is more than it holds if they are wide or slow to read."""
        began_s, parcel, cost = time.thread_time(), None, 1
        try:
            parcel = unpack(letter, self._now_ns())
        except NewerFormatError as error:
            self._tally.complain(letter.box, "newer_format", error)
        except InputError as error:
            self._tally.complain(letter.box, "malformed", error)
        else:
            cost = sum([len(table.times_ns) * (1 + len(table.fields) // 16) for table in parcel.tables]) or 1
            if parcel.fault:
                self._tally.complain(letter.box, "malformed", parcel.fault)
        weight = _FAULT_WEIGHT if parcel is None or parcel.fault or parcel.refusals else _TIME_WEIGHT
        cost = max(cost, int((time.thread_time() - began_s) * weight * self._records_per_s))
        self._quota.spend(letter.box, cost)
        if self._quota.wait_s(letter.box):
            cause = f"over {self._records_per_s} records a second on {letter.leaf}, so its batches wait"
            self._tally.complain(letter.box, "throttled", cause)
        return parcel, cost

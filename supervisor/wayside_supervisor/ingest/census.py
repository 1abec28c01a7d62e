"""The limit on distinct series, each of which costs InfluxDB memory."""

from collections import Counter

from wayside_supervisor.ingest._owners import QUOTAS_IN_A_POOL, Owner
from wayside_supervisor.ingest.parcel import Parcel
from wayside_supervisor.storage.records import DAY_NS, Refusal, Table


class Census:
    def __init__(self, per_box: int) -> None:
        """`per_box` is for each version of a criterion on it."""
        self._per_box = per_box
        self._day = 0
        self._seen: set[int] = set()
        self._used: Counter[tuple[str, object]] = Counter()

    def screen(self, parcel: Parcel, now_ns: int) -> None:
        if now_ns // DAY_NS != self._day:
            self._day, self._seen, self._used = now_ns // DAY_NS, set(), Counter()
        seen = self._seen
        parcel.tables = [table for table in parcel.tables if hash(table.key) in seen or self._admit(table, parcel)]

    def _admit(self, table: Table, parcel: Parcel) -> bool:
        owner = Owner.of(table.key)
        own, pool = (table.key.box, owner), (table.key.box, owner.standing)
        if self._used[own] >= self._per_box:
            cause = f"it has written {self._per_box} distinct series today (limits.series_per_box)"
            parcel.refusals.append(Refusal(table, cause, over_quota=True))
        elif self._used[pool] >= QUOTAS_IN_A_POOL * self._per_box:
            cause = f"the box has used {QUOTAS_IN_A_POOL} quotas of series today (limits.series_per_box)"
            parcel.refusals.append(Refusal(table, cause))
        else:
            self._seen.add(hash(table.key))
            self._used.update([own, pool])
            return True
        return False

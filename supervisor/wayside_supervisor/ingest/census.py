"""The limit on a box's distinct series, each of which costs InfluxDB memory."""

from wayside_supervisor.ingest.parcel import Parcel
from wayside_supervisor.storage.records import DAY_NS, Refusal


class Census:
    def __init__(self, per_box: int) -> None:
        self._per_box = per_box
        self._day = 0
        self._seen: dict[str, set[int]] = {}

    def screen(self, parcel: Parcel, now_ns: int) -> None:
        if now_ns // DAY_NS != self._day:
            self._day, self._seen = now_ns // DAY_NS, {}
        seen = self._seen.setdefault(parcel.letter.box, set())
        tables = []
        for table in parcel.tables:
            mark = hash(table.key)
            if mark in seen or len(seen) < self._per_box:
                seen.add(mark)
                tables.append(table)
            else:
                cause = f"the box has written {self._per_box} distinct series today (limits.series_per_box)"
                parcel.refusals.append(Refusal(table, cause))
        parcel.tables = tables

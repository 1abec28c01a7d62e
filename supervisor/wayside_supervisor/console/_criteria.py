"""Any criterion's results, for its page: its states, its events and its series."""

from typing import Annotated, Any

from fastapi import FastAPI, Path, Query
from pydantic import BaseModel, Field

from wayside.criterion import LABEL_PATTERN
from wayside.protocol import wire
from wayside.protocol.topics import BOX_PATTERN
from wayside_supervisor.accounts import auth
from wayside_supervisor.core import Supervisor
from wayside_supervisor.storage.records import SECOND_NS, Record, Selection

_MOST_RECORDS, _MOST_EVENTS, _MOST_KINDS = 4000, 500, 60
_Name = Annotated[str, Path(pattern=LABEL_PATTERN)]
_STATES = """
SELECT DISTINCT kind, source, channel FROM (
    SELECT kind, source, channel, fields FROM events INDEXED BY events_of_box WHERE box = ?1 AND time_ns < ?2
    AND time_ns >= ?2 - 7 * 86400e9 AND criterion = ?3 AND version = coalesce(?4, version) AND shadow = ?5
    ORDER BY time_ns DESC LIMIT 2000
) WHERE json_extract(fields, '$.state') NOT NULL OR json_extract(fields, '$.active') NOT NULL ORDER BY 1, 2, 3 LIMIT 64
"""


class _Question(BaseModel):
    box: str = Field(pattern=BOX_PATTERN)
    version: wire.Label | None = None
    shadow: bool = False
    channel: int | None = Field(None, ge=0, lt=2**31)
    until_s: float | None = Field(None, gt=0, lt=9e9)
    span_s: float = Field(600, gt=0, le=7 * 86_400)


def install(supervisor: Supervisor, app: FastAPI) -> None:
    @app.get("/api/criteria/{name}", tags=["criteria"])
    def where_it_runs(name: _Name, _: auth.Viewer) -> list[dict[str, Any]]:
        """Each box and version: those that run it now, and then those that have."""
        found: dict[tuple[str, str, bool], str] = {}
        for box in supervisor.fleet.boxes():
            for one in box.status.criteria if box.status else ():
                if one.name == name:
                    found[box.name, one.version, one.shadow] = one.state if box.state == "online" else "unknown"
        sql = "SELECT box, version, shadow FROM runs WHERE criterion = ? GROUP BY 1, 2, 3 ORDER BY max(last_s) DESC"
        for box_name, version, shadow in supervisor.db.rows(f"{sql} LIMIT 1000", [name]):
            found.setdefault((box_name, version, bool(shadow)), "ended")
        return [
            {"box": box, "version": v, "shadow": shadow, "state": state} for (box, v, shadow), state in found.items()
        ]

    @app.get("/api/criteria/{name}/results", tags=["criteria"])
    def results(name: _Name, asked: Annotated[_Question, Query()], _: auth.Viewer) -> dict[str, Any]:
        until_ns = supervisor.now_ns() if asked.until_s is None else round(asked.until_s * SECOND_NS)
        since_ns = until_ns - round(asked.span_s * SECOND_NS)
        own: dict[str, Any] = {"criterion": name, **asked.model_dump(include={"box", "version", "shadow", "channel"})}
        events = supervisor.events.query(**own, since_ns=since_ns, until_ns=until_ns, limit=_MOST_EVENTS)
        series = {}
        for kind in sorted(set(supervisor.series.kinds(asked.box)) - {one.kind for one in events})[:_MOST_KINDS]:
            selection = Selection(**own, kind=kind, since_ns=since_ns, until_ns=until_ns, limit=_MOST_RECORDS)
            if not kind.startswith("trial_") and (records := supervisor.series.query(selection)):
                series[kind] = list(map(_flat, records))
        heard = app.state.hearing.spans(asked.box, since_ns, until_ns)
        states = []
        for kind, source, channel in supervisor.db.rows(
            _STATES, [asked.box, until_ns, name, asked.version, asked.shadow]
        ):
            if asked.channel in (None, channel):
                same = own | {"kind": kind, "source": source, "channel": channel}
                (last,) = supervisor.events.query(**same, until_ns=until_ns, limit=1)
                # A state is known only while the run of the agent that reported it is heard.
                is_heard = any(a <= until_ns - 1 <= b for a, b in heard.get(last.boot, ()))
                states.append({**_flat(last), "heard": is_heard})
        return {
            "from_s": since_ns / SECOND_NS,
            "to_s": until_ns / SECOND_NS,
            "states": states,
            "events": list(map(_flat, events)),
            "series": series,
            "is_cut": len(events) == _MOST_EVENTS or any(len(rows) == _MOST_RECORDS for rows in series.values()),
        }


def _flat(record: Record) -> dict[str, Any]:
    return {"t": record.time_ns / SECOND_NS, **record.model_dump(include={"kind", "source", "channel", "fields"})}

"""States as a feature of the supervisor."""

from typing import Annotated

from fastapi import FastAPI, Query
from pydantic import BaseModel, Field

from wayside.errors import InputError
from wayside.protocol import wire
from wayside.protocol.topics import BOX_PATTERN
from wayside_supervisor._states.export import Export
from wayside_supervisor._states.hearing import Hearing
from wayside_supervisor._states.timeline import Stretch, Timelines
from wayside_supervisor.accounts import auth
from wayside_supervisor.core import Supervisor
from wayside_supervisor.series.influx import InfluxStore
from wayside_supervisor.storage.records import DAY_NS

_EVERY_S = 2.0
_LONGEST_DAYS = 31

_Time = Annotated[int, Field(ge=0, lt=2**62)]


class _Question(BaseModel):
    box: str = Field(pattern=BOX_PATTERN)
    kind: wire.Name
    source: wire.Label | None = None
    channel: wire.Sequence | None = None
    criterion: wire.Label | None = None
    since_ns: _Time | None = None
    until_ns: _Time | None = None


def install(supervisor: Supervisor, app: FastAPI) -> None:
    hearing = app.state.hearing = Hearing(supervisor.db, supervisor.fleet, supervisor.now_ns)
    timelines = Timelines(supervisor.db, hearing)
    supervisor.ingest.on_arrival = hearing.hear

    def only_save() -> None:
        hearing.save(lambda *_: None)

    store = supervisor.series
    work = (
        Export(supervisor, hearing, timelines, store.write_lines).run if isinstance(store, InfluxStore) else only_save
    )
    supervisor.every(_EVERY_S, work)
    supervisor.on_stop(work)

    @app.get("/api/states")
    def states(asked: Annotated[_Question, Query()], _: auth.Viewer) -> list[Stretch]:
        """One sensor's states, as far as its box was heard. With no `since_ns`, the state at `until_ns`, or now."""
        now_ns = supervisor.now_ns()
        to_ns = 1 + (now_ns if asked.until_ns is None else min(asked.until_ns, now_ns))
        from_ns = to_ns - 1 if asked.since_ns is None else asked.since_ns
        if to_ns - from_ns > _LONGEST_DAYS * DAY_NS:
            raise InputError(f"states are given for at most {_LONGEST_DAYS} days at a time")
        series = timelines.series(asked.box, **asked.model_dump(include={"kind", "source", "channel", "criterion"}))
        if len({one.channel for one in series}) > 1:
            raise InputError(f"{asked.box} reports {asked.kind} for several channels: name one")
        return timelines.states(series, from_ns, to_ns)

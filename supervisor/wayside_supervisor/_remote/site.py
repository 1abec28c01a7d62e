"""Changes to the site while the supervisor runs: retiring a box, and reading the layout again."""

import logging
import threading
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, FastAPI, HTTPException
from pydantic import BaseModel, Field

from wayside import InputError
from wayside.settings import Strict
from wayside_supervisor.accounts import auth
from wayside_supervisor.alarms.actions import Actions
from wayside_supervisor.api.boxes import BoxName
from wayside_supervisor.core import Supervisor
from wayside_supervisor.judging.service import AlarmService
from wayside_supervisor.site.layout import Layout, read_layout

log = logging.getLogger(__name__)

_ITSELF = "supervisor"


class Retirement(Strict):
    reason: Annotated[str, Field(max_length=1000)] = ""


class Retired(BaseModel):
    alarms_closed: int
    still_in_layout: list[str]


class LayoutView(BaseModel):
    added: list[str]
    removed: list[str]
    changed: list[str]


class Site:
    def __init__(self, supervisor: Supervisor, app: FastAPI) -> None:
        self._supervisor, self._fleet, self._state = supervisor, supervisor.fleet, app.state
        self._service: AlarmService = app.state.alarms
        self._actions = Actions(self._service.annunciator, supervisor.audit)
        self._lock = threading.Lock()
        self.written = self._service.layout
        """As its file says. The one in use lacks the sensors of retired boxes."""
        self.apply(self.written)
        self._fleet.on_revocation(lambda: self.apply(self.written))
        # Events that were stored just before a retirement may be judged after it.
        supervisor.every(2, lambda: [self._close_alarms(box, _ITSELF, "") for box in self._fleet.retired()])

    def retire(self, box: str, who: str, reason: str) -> Retired:
        placed = sorted(name for name, sensor in _sensors(self.written).items() if sensor["box"] == box)
        if self._fleet.get(box) is None and not placed:
            raise HTTPException(404, f"there is no box {box!r}")
        if box in self._fleet.retired():
            raise InputError(f"{box} is retired already")
        closed = self._close_alarms(box, who, reason)
        self._fleet.retire(box)
        self._supervisor.audit.record(who, "retire box", box, reason=reason)
        return Retired(alarms_closed=closed + self._close_alarms(box, who, reason), still_in_layout=placed)

    def reload(self, path: Path | None, who: str) -> LayoutView:
        """A file with a fault changes nothing."""
        if path is None:
            raise InputError("the supervisor's config names no layout. Set 'layout' there, and restart it once.")
        before, layout = _sensors(self.written), read_layout(path)
        self.apply(layout)
        after = _sensors(layout)
        view = LayoutView(
            added=sorted(after.keys() - before.keys()),
            removed=sorted(before.keys() - after.keys()),
            changed=sorted(name for name in before.keys() & after.keys() if before[name] != after[name]),
        )
        self._supervisor.audit.record(who, "reload layout", layout.name, **view.model_dump())
        return view

    def apply(self, written: Layout) -> None:
        with self._lock:
            self.written, layout = written, _without(written, set(self._fleet.retired()))
            if layout != self._service.layout:
                with self._service._pass:
                    for adopt in self._state.on_layout:
                        adopt(layout)
                    self._service._adopt(layout)

    def _close_alarms(self, box: str, who: str, reason: str) -> int:
        store, note = self._service.annunciator.store, f"The box is retired. {reason}".strip()
        if not store.select("box = ? AND view != 'closed'", box):
            return 0
        with store.db.transaction():
            alarms = store.select("box = ? AND view != 'closed'", box)
            for alarm in alarms:
                self._actions.dismiss(alarm.id, who, note)
        return len(alarms)


def install(supervisor: Supervisor, app: FastAPI) -> None:
    site, router = Site(supervisor, app), APIRouter(prefix="/api", tags=["remote care"])

    @router.post("/boxes/{box}/retire")
    def retire(box: BoxName, who: auth.Admin, retirement: Retirement | None = None) -> Retired:
        return site.retire(box, who, retirement.reason if retirement else "")

    @router.get("/retired-boxes")
    def retired(_: auth.Viewer) -> list[str]:
        return supervisor.fleet.retired()

    @router.post("/layout/reload")
    def reload_layout(who: auth.Admin) -> LayoutView:
        return site.reload(supervisor.config.layout, who)

    app.include_router(router)


def _sensors(layout: Layout) -> dict[str, dict[str, object]]:
    return {f"{one.name} ({line.name})": one.model_dump() for line in layout.line for one in line.sensors}


def _without(layout: Layout, boxes: set[str]) -> Layout:
    lines = [
        line.model_copy(
            update={
                family: [sensor for sensor in getattr(line, family) if sensor.box not in boxes]
                for family in ("circuit", "fibre", "barrier")
            }
        )
        for line in layout.line
    ]
    return layout.model_copy(update={"line": [line for line in lines if line.sensors]})

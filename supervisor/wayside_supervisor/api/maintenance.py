"""/api/maintenance"""

from fastapi import APIRouter, Depends
from pydantic import Field

from wayside.errors import InputError
from wayside.settings import nearest
from wayside_supervisor.accounts import auth
from wayside_supervisor.alarms.actions import Actions
from wayside_supervisor.alarms.maintenance import Scope, Window
from wayside_supervisor.api.alarms import Id, Reason, Required
from wayside_supervisor.judging.service import AlarmService
from wayside_supervisor.site.fleet import Fleet

_RECENT_S = 7 * 86400
_MOST_CHOICES = 20


class Plan(Reason):
    scope: Scope
    name: Required
    hours: float
    start_s: float | None = Field(None, ge=0, lt=2**33)
    """Now, if it is left out."""


def router(service: AlarmService, actions: Actions, fleet: Fleet) -> APIRouter:
    routes = APIRouter(prefix="/api/maintenance", dependencies=[Depends(auth.require("viewer"))])
    annunciator = service.annunciator

    @routes.get("")
    def windows() -> list[Window]:
        """Those to come, those under way, and those of the last week."""
        return annunciator.windows.ending_after(annunciator.now_s() - _RECENT_S)

    @routes.get("/choices")
    def choices() -> dict[str, list[str]]:
        lines = service.layout.line
        sensors = [sensor for line in lines for sensor in line.sensors]
        return {
            "box": sorted({*(box.name for box in fleet.boxes()), *(sensor.box for sensor in sensors)}),
            "line": [line.name for line in lines],
            "sensor": sorted({sensor.name for sensor in sensors}),
        }

    @routes.post("")
    def plan(body: Plan, who: auth.Operator) -> Window:
        known = choices()[body.scope]
        if body.name not in known:
            hint = nearest(body.name, known) if len(known) <= _MOST_CHOICES else "Check its name."
            raise InputError(f"there is no {body.scope} {body.name!r}. {hint}")
        start_s = annunciator.now_s() if body.start_s is None else body.start_s
        return actions.plan_maintenance(body.scope, body.name, start_s, body.hours, body.reason, who)

    @routes.delete("/{id}")
    def end(id: Id, who: auth.Operator) -> Window:
        return actions.end_maintenance(id, who)

    return routes

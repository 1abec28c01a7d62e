"""/api/alarms"""

from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request
from fastapi.responses import StreamingResponse
from pydantic import Field, StringConstraints

from wayside.settings import Strict
from wayside_supervisor.accounts import auth
from wayside_supervisor.alarms import listing
from wayside_supervisor.alarms.actions import Actions
from wayside_supervisor.alarms.life_cycle import NotNowError
from wayside_supervisor.alarms.notifications import Notifier
from wayside_supervisor.alarms.spreadsheet import csv_pieces
from wayside_supervisor.alarms.store import NoSuchAlarmError
from wayside_supervisor.judging.service import AlarmService

Id = Annotated[int, Path(ge=1, lt=2**63)]
Required = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=1000)]


class Note(Strict):
    note: Annotated[str, StringConstraints(strip_whitespace=True, max_length=1000)] = ""


class Comment(Strict):
    note: Required


class Reason(Strict):
    reason: Required


class Shelf(Reason):
    hours: float


class Page(listing.Filter):
    limit: int = Field(100, ge=1, le=1000)
    offset: int = Field(0, ge=0, lt=2**31)


def refusals() -> Iterator[None]:
    """A dependency that gives two refusals their own status."""
    try:
        yield
    except NoSuchAlarmError as error:
        raise HTTPException(404, str(error)) from None
    except NotNowError as error:
        raise HTTPException(409, str(error)) from None


def router(service: AlarmService, actions: Actions, notifier: Notifier) -> APIRouter:
    routes = APIRouter(prefix="/api", dependencies=[Depends(auth.require("viewer")), Depends(refusals)])
    store = service.annunciator.store

    @routes.get("/alarms")
    def alarms(wanted: Annotated[Page, Query()]) -> list[dict[str, Any]]:
        return listing.page(store, wanted, wanted.limit, wanted.offset)

    @routes.get("/alarms.csv")
    def spreadsheet(wanted: Annotated[listing.Filter, Query()]) -> StreamingResponse:
        headers = {"Content-Disposition": 'attachment; filename="alarms.csv"'}
        return StreamingResponse(csv_pieces(listing.everything(store, wanted)), headers=headers, media_type="text/csv")

    @routes.get("/alarms/summary")
    def summary(request: Request) -> dict[str, Any]:
        troubles = [trouble.cause for trouble in request.app.state.vitals.troubles()]
        now_s = service.annunciator.now_s()
        windows = [each for each in service.annunciator.windows.ending_after(now_s) if each.start_s <= now_s]
        others = {"undelivered": notifier.failing(), "troubles": troubles, "windows": windows}
        return {**listing.counts(store), "now_s": now_s, "judged_s": service.passed_s, **others}

    @routes.get("/alarms/{id}")
    def alarm(
        id: Id,
        limit: Annotated[int, Query(ge=1, le=10**6)] = listing.SHOWN,
        around: Annotated[int | None, Query(ge=1, lt=2**63)] = None,
    ) -> dict[str, Any]:
        return listing.detail(store, id, limit, around)

    @routes.post("/alarms/{id}/acknowledge")
    def acknowledge(id: Id, who: auth.Operator, body: Note | None = None) -> dict[str, Any]:
        actions.acknowledge(id, who, body.note if body else "")
        return alarm(id)

    @routes.post("/alarms/{id}/reset")
    def reset(id: Id, who: auth.Operator, body: Note | None = None) -> dict[str, Any]:
        actions.reset(id, who, body.note if body else "")
        return alarm(id)

    @routes.post("/alarms/{id}/comment")
    def comment(id: Id, who: auth.Operator, body: Comment) -> dict[str, Any]:
        actions.comment(id, who, body.note)
        return alarm(id)

    @routes.post("/alarms/{id}/shelve")
    def shelve(id: Id, who: auth.Operator, body: Shelf) -> dict[str, Any]:
        actions.shelve(id, who, body.reason, body.hours)
        return alarm(id)

    @routes.post("/alarms/{id}/unshelve")
    def unshelve(id: Id, who: auth.Operator) -> dict[str, Any]:
        actions.unshelve(id, who)
        return alarm(id)

    @routes.post("/alarms/{id}/dismiss")
    def dismiss(id: Id, who: auth.Admin, body: Reason) -> dict[str, Any]:
        actions.dismiss(id, who, body.reason)
        return alarm(id)

    return routes

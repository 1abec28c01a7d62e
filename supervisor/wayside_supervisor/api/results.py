"""What boxes have sent: events, series, and what was set aside."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, FastAPI, HTTPException, Path, Query, Request, Response
from pydantic import BaseModel, Field

from wayside.protocol import wire
from wayside.protocol.topics import BOX_PATTERN
from wayside_supervisor.accounts import auth
from wayside_supervisor.api._paging import page, say_if_cut
from wayside_supervisor.core import Supervisor
from wayside_supervisor.ingest.field_types import FieldType
from wayside_supervisor.ingest.set_aside import Entry
from wayside_supervisor.storage.events import Event
from wayside_supervisor.storage.records import Record, Selection

Limit = Annotated[int, Field(ge=1, le=100_000)]


class Filters(BaseModel):
    box: str | None = Field(None, pattern=BOX_PATTERN)
    criterion: wire.Label | None = None
    version: wire.Label | None = None
    source: wire.Label | None = None
    channel: wire.Sequence | None = None
    shadow: bool | Literal["any"] = False
    since_ns: wire.Nanoseconds | None = None
    until_ns: wire.Nanoseconds | None = None
    limit: Limit = 1000
    cursor: str | None = Field(None, max_length=1000)

    def selection(self) -> dict[str, Any]:
        return self.model_dump(exclude={"after", "cursor"}) | {"shadow": None if self.shadow == "any" else self.shadow}


class SeriesFilters(Filters):
    kind: wire.Name


class EventFilters(Filters):
    kind: wire.Name | None = None
    after: wire.Sequence | None = None


def install(supervisor: Supervisor, app: FastAPI) -> None:
    ingest = supervisor.ingest
    router = APIRouter(prefix="/api")

    @router.get("/events")
    def events(
        filters: Annotated[EventFilters, Query()], request: Request, response: Response, _: auth.Viewer
    ) -> list[Event]:
        """Newest first; or, given `after`, those that arrived after that id, in that order."""
        if filters.after is None:
            selection = Selection(**filters.selection())
            found, cursor = page(lambda part: supervisor.events.query(**vars(part)), selection, filters.cursor)
            say_if_cut(request, response, "cursor", cursor)
            return found[::-1]
        one_more: dict[str, Any] = filters.selection() | {"limit": filters.limit + 1}
        found = supervisor.events.after(filters.after, **one_more)
        say_if_cut(request, response, "after", str(found[-2].id) if len(found) > filters.limit else None)
        return found[: filters.limit]

    @router.get("/series")
    def series(
        filters: Annotated[SeriesFilters, Query()], request: Request, response: Response, _: auth.Viewer
    ) -> list[Record]:
        """The newest, oldest first. If there are more, the headers say so and give a cursor to the older ones."""
        found, cursor = page(supervisor.series.query, Selection(**filters.selection()), filters.cursor)
        say_if_cut(request, response, "cursor", cursor)
        return found

    @router.get("/set-aside")
    def set_aside(
        _: auth.Viewer, box: str | None = None, criterion: str | None = None, limit: Limit = 100
    ) -> list[Entry]:
        return ingest.set_aside.entries(box, criterion, limit)

    @router.get("/set-aside/{id}")
    def set_aside_content(id: Annotated[int, Path(ge=0, lt=2**63)], _: auth.Viewer) -> Response:
        content = ingest.set_aside.content(id)
        if content is None:
            raise HTTPException(404, f"nothing is set aside under the id {id}")
        return Response(content, media_type="application/json")

    @router.get("/field-types")
    def field_types(_: auth.Viewer) -> list[FieldType]:
        return ingest.field_types.all()

    @router.delete("/field-types/{kind}/{field}", status_code=204)
    def forget_field_type(kind: str, field: str, who: auth.Admin) -> None:
        if not ingest.field_types.forget(kind, field):
            raise HTTPException(404, f"{kind!r} has no field {field!r}")
        supervisor.audit.record(who, "forget field type", f"{kind}.{field}")

    app.include_router(router)

"""The supervisor about itself: whether it is storing, what it has counted, and who did what."""

from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Query
from fastapi.responses import JSONResponse

from wayside_supervisor.accounts import auth
from wayside_supervisor.accounts.audit import Entry
from wayside_supervisor.core import Supervisor


def install(supervisor: Supervisor, app: FastAPI) -> None:
    ingest = supervisor.ingest
    router = APIRouter()

    @router.get("/healthz")
    def health() -> JSONResponse:
        """For a probe with no token, so it gives no causes."""
        parts = {"broker": supervisor.link.connected, "store": not ingest.delivery.trouble}
        return JSONResponse(parts, 200 if all(parts.values()) else 503)

    @router.get("/api/ingest")
    def ingest_state(_: auth.Viewer) -> dict[str, Any]:
        return {
            "broker_connected": supervisor.link.connected,
            "store_trouble": ingest.delivery.trouble,
            "queued_bytes": {"series": ingest.series_intake.inbox.bytes, "events": ingest.event_intake.inbox.bytes},
            "last_event_id": supervisor.events.last_id(),
            "counts": supervisor.tally.totals(),
        }

    @router.get("/api/audit")
    def audit(
        _: auth.Operator,
        limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
        before: Annotated[int | None, Query(ge=0, lt=2**63)] = None,
    ) -> list[Entry]:
        return supervisor.audit.entries(limit, before)

    @router.get("/api/openapi.json", include_in_schema=False)
    def description(_: auth.Viewer) -> JSONResponse:
        return JSONResponse(app.openapi())

    app.include_router(router)

"""The supervisor about itself: whether it is storing, what it has counted, and who did what."""

from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Query
from fastapi.responses import JSONResponse

from wayside_supervisor._vitals import STORAGE, Trouble
from wayside_supervisor.accounts import auth
from wayside_supervisor.accounts.audit import Entry
from wayside_supervisor.core import Supervisor


def install(supervisor: Supervisor, app: FastAPI) -> None:
    ingest = supervisor.ingest
    router = APIRouter()

    @router.get("/healthz")
    def health() -> JSONResponse:
        """For a probe with no token, so its `cause` holds no path or address."""
        troubles: list[Trouble] = app.state.vitals.troubles()
        failed = {trouble.part for trouble in troubles}
        parts: dict[str, Any] = {"broker": "broker" not in failed, "store": not failed & STORAGE}
        if cause := "; ".join(trouble.public_cause for trouble in troubles if trouble.public_cause):
            parts["cause"] = cause
        return JSONResponse(parts, 503 if troubles else 200)

    @router.get("/api/ingest")
    def ingest_state(_: auth.Viewer) -> dict[str, Any]:
        troubles: list[Trouble] = app.state.vitals.troubles()
        return {
            "broker_connected": supervisor.link.connected,
            "store_trouble": "; ".join(trouble.cause for trouble in troubles if trouble.part in STORAGE),
            "troubles": [trouble.cause for trouble in troubles],
            "heartbeat_trouble": app.state.vitals.heartbeat_trouble,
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

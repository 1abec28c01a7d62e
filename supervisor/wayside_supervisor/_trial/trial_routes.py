"""The routes that sum passages up, and those for joined tables."""

import threading
from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, JSONResponse
from pydantic import Field

from wayside import InputError
from wayside.captures.views import waveform
from wayside.settings import parse_assignments
from wayside_supervisor._trial import comparison, join_sources, totals
from wayside_supervisor._trial.comparison import Entrant
from wayside_supervisor._trial.coverage import Heard
from wayside_supervisor._trial.join_sources import Sensor
from wayside_supervisor._trial.listing import Filter, Listing, Where
from wayside_supervisor._trial.report import facts
from wayside_supervisor._trial.service import PassageService
from wayside_supervisor._trial.store import DAY_MS
from wayside_supervisor.accounts import auth
from wayside_supervisor.captures.library import Library
from wayside_supervisor.core import Supervisor

Name = Annotated[str, Path(pattern=r"^\w[\w-]{0,39}$")]
Reach = Annotated[float | None, Query(gt=0, le=31 * 86_400, allow_inf_nan=False)]
_USUAL_PERIOD_MS = 30 * DAY_MS
_SENSOR_REACH_S = 1800.0


class Pair(Where):
    candidate: str | None = None
    incumbent: str | None = None


class Entrants(Where):
    criterion: list[str] = Field(default_factory=list, max_length=32)


class Report(Entrants):
    format: Literal["html", "json"] = "html"


def router(
    supervisor: Supervisor, service: PassageService, listing: Listing, library: Library, heard: Heard
) -> APIRouter:
    routes = APIRouter(prefix="/api", tags=["trial"], dependencies=[Depends(auth.require("viewer"))])
    db, store, joins = service.db, service.store, listing.joins
    drawing = threading.Lock()  # matplotlib is not safe in two threads, and two reports would double the memory.

    @routes.get("/trial/ranking")
    def ranking(where: Annotated[Where, Query()]) -> list[dict[str, Any]]:
        return totals.ranking(db, where.scope(service))

    @routes.get("/trial/trends")
    def trends(where: Annotated[Where, Query()]) -> dict[str, Any]:
        return totals.trends(db, where.scope(service))

    @routes.get("/trial/criteria")
    def criteria(wanted: Annotated[Entrants, Query()]) -> dict[str, Any]:
        entrants = [Entrant.parse(one).require_known(store.patterns().values()) for one in wanted.criterion]
        counted = comparison.tally(store, wanted.scope(service))
        return {**facts.judgement(counted, entrants), "behind": service.is_far_behind()}

    @routes.get("/trial/comparisons")
    def comparisons(pair: Annotated[Pair, Query()]) -> list[dict[str, Any]]:
        """With no candidate, every version that ran in shadow."""
        by_circuit = comparison.tallies_by_circuit(store, pair.scope(service))
        shadows = comparison.shadows_in([one for own in by_circuit.values() for one in own])
        candidates = [pair.candidate] if pair.candidate else map(str, shadows)
        return [comparison.compare(by_circuit, *listing.rivals(one, pair.incumbent)) for one in candidates]

    @routes.get("/report")
    def report(wanted: Annotated[Report, Query()]) -> Response:
        now_s = supervisor.now_ns() / 1e9
        where = Filter(**wanted.model_dump(include=set(Where.model_fields)))
        if where.since_ms is None:
            where.since_ms = (1000 * now_s if where.until_ms is None else where.until_ms) - _USUAL_PERIOD_MS
        with drawing:
            found = facts.gather(service, listing, heard, where, list(map(Entrant.parse, wanted.criterion)), now_s)
            if wanted.format == "json":
                return JSONResponse(found)
            from wayside_supervisor._trial.report import page

            text = page.render(found, service.layout.name, _levels_from(library))
        return HTMLResponse(text, headers={"Content-Security-Policy": f"{page.POLICY}; frame-ancestors 'none'"})

    @routes.get("/joins")
    def list_joins() -> list[dict[str, Any]]:
        return [joins.describe(table) for table in joins.tables()]

    @routes.post("/joins/{name}")
    async def import_table(
        name: Name,
        request: Request,
        who: auth.Operator,
        column: Annotated[list[str], Query()] = [],  # noqa: B006 - FastAPI copies it
        within_s: Reach = None,
        file: Annotated[str, Query(max_length=300)] = "the table",
    ) -> dict[str, Any]:
        def add(data: bytes) -> dict[str, Any]:
            names = {key: text.partition("=")[2].strip() for text in column for key in parse_assignments([text])}
            columns, rows = join_sources.read_rows(data, names, service.circuits, file)
            with db.transaction():
                table = joins.add(name, columns, rows, within_s)
                supervisor.audit.record(who, "join table", name, rows=len(rows), file=file)
            return joins.describe(table)

        return await run_in_threadpool(add, await request.body())

    @routes.post("/joins/{name}/sensor")
    def name_sensor(name: Name, sensor: Sensor, who: auth.Operator, within_s: Reach = None) -> dict[str, Any]:
        service.circuits.select(sensor.circuits, line=sensor.line)
        join_sources.require_readings(sensor, supervisor.series)
        with db.transaction():
            table = joins.add(name, {}, [], within_s or _SENSOR_REACH_S, sensor.model_dump())
            supervisor.audit.record(who, "join sensor", name, **sensor.model_dump())
        join_sources.copy_readings(joins, table, supervisor.series, service.circuits)
        return joins.describe(joins.named(name))

    @routes.delete("/joins/{name}", status_code=204)
    def remove_join(name: Name, who: auth.Operator) -> None:
        with db.transaction():
            joins.remove(name)
            supervisor.audit.record(who, "remove join", name)

    return routes


def _levels_from(library: Library) -> Callable[[dict[str, Any]], tuple[Any, Any] | None]:
    def levels(passage: dict[str, Any]) -> tuple[Any, Any] | None:
        entry = library.get(passage["capture"] or "")
        if entry is None or entry.start_ms is None:
            return None
        try:
            trace = waveform(library.open(entry), passage["channel"], max(1, min(600, round(5 * entry.duration_s))))
        except InputError:
            return None
        return trace.time_s + entry.start_ms / 1000 - passage["start_s"], 1000 * np.asarray(trace.rms)

    return levels

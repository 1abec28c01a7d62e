"""The console as a feature of the supervisor: its files, and the routes that only its pages need."""

import importlib.util
import math
from pathlib import Path
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from wayside.errors import WaysideError
from wayside.family import signals
from wayside_supervisor._states import feature as states
from wayside_supervisor.accounts import auth
from wayside_supervisor.alarms.listing import describe
from wayside_supervisor.alarms.wording import words
from wayside_supervisor.api.alarms import Id
from wayside_supervisor.api.boxes import BoxName
from wayside_supervisor.console import _sensors, _vehicle, health, schematic
from wayside_supervisor.core import Supervisor
from wayside_supervisor.judging.service import AlarmService
from wayside_supervisor.storage.records import Selection

STATIC = Path(__file__).with_name("static")

# Trusted Types make the browser refuse any string that is used as markup.
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)

_Time = Annotated[int, Query(ge=0, lt=2**63)]
_LATEST_CAPTURED = """
SELECT e.start_s, e.end_s FROM alarms a JOIN alarm_evidence e ON e.alarm = a.id
WHERE a.id = ? AND e.standing != 'withdrawn' AND EXISTS (
    SELECT 1 FROM captures c WHERE c.box = a.box AND a.source IN ('', c.source) AND a.signal IN ('', c.signal)
    AND c.start_ms BETWEEN 1000 * (e.start_s - 3600) AND 1000 * min(e.end_s, e.start_s + 240)
    AND c.start_ms + 1000 * c.duration_s > 1000 * e.start_s
) ORDER BY e.start_s DESC LIMIT 1
"""
"""A capture is taken to last under an hour. The page looks at the first four minutes of a piece of evidence."""


def install(supervisor: Supervisor, app: FastAPI) -> None:
    service: AlarmService = app.state.alarms
    fleet = supervisor.fleet
    states.install(supervisor, app)
    data = APIRouter(prefix="/api", dependencies=[Depends(auth.require("viewer"))])

    @data.get("/site")
    def site(line: str | None = None) -> dict[str, Any]:
        return schematic.site(service, fleet, line)

    @data.get("/signals")
    def known_signals() -> dict[str, dict[str, Any]]:
        """The signals of the installed sensor families."""
        return {
            name: {"title": one.title or words(name), "unit": one.unit, "labels": one.labels}
            for name, one in signals().items()
        }

    @data.get("/console/fleet")
    def fleet_page(
        condition: str = "",
        search: str = "",
        limit: Annotated[int, Query(ge=1, le=1000)] = 50,
        offset: Annotated[int, Query(ge=0)] = 0,
    ) -> dict[str, Any]:
        names = _sensors.names(service.layout)
        return health.fleet_page(fleet.boxes(), supervisor.db, condition, search, limit, offset, names)

    @data.get("/console/boxes/{name}")
    def box_page(name: str) -> dict[str, Any]:
        """A box that has never been heard is no error here: the layout or an old alarm may name it."""
        box = fleet.get(name)
        problems = health.problems(box) if box else []
        return {"box": box, "problems": problems, "sensors": health.sensors_of(name, box, service.layout)}

    @data.get("/console/boxes/{name}/alarms")
    def alarms_at(name: str, place: str) -> list[dict[str, Any]]:
        """A sensor's alarms that are not closed. The shelved and the held are among them."""
        wanted = "view > 'closed' AND box = ? AND place = ? ORDER BY priority, latest_s DESC LIMIT 100"
        return [describe(alarm) for alarm in service.annunciator.store.select(wanted, name, place)]

    @data.get("/console/sensors")
    def sensors(box: str | None = None) -> Response:
        boxes = fleet.boxes() if box is None else list(filter(None, [fleet.get(box)]))
        return Response(orjson.dumps(_sensors.directory(service.layout, boxes, box)), media_type="application/json")

    @data.get("/console/vehicles/{box}")
    def vehicle_page(box: BoxName, since_ns: _Time, until_ns: _Time, source: str | None = None) -> dict[str, Any]:
        known = (each for each in service.layout.vehicle if each.box == box and each.source in (None, source))
        wanted = Selection(box=box, source=source, kind="location", since_ns=since_ns, until_ns=until_ns, limit=10_000)
        return _vehicle.route(supervisor.series.query(wanted), next((each.map for each in known), None))

    @data.get("/console/alarms/{id}/latest-captured")
    def latest_captured(id: Id) -> dict[str, Any] | None:
        """The times of the newest evidence that a capture shows."""
        row = supervisor.db.one(_LATEST_CAPTURED, [id])
        if row is None:
            return None
        return {"start_s": row["start_s"], "end_s": row["end_s"] if row["end_s"] < math.inf else None}

    @app.get("/", include_in_schema=False)
    def page() -> FileResponse:
        return FileResponse(STATIC / "index.html", headers={"Content-Security-Policy": POLICY})

    @app.get("/console/logged-in", include_in_schema=False)
    def logged_in(request: Request) -> bool:
        """The API would answer 401, which a browser logs as an error."""
        try:
            auth.caller(request)
        except HTTPException:
            return False
        return True

    app.include_router(data)
    uplot = _uplot_folder()

    @app.get("/console/uplot/{name}", include_in_schema=False)
    def chart_library(name: str) -> FileResponse:
        if name not in ("uplot.iife.min.js", "uplot.min.css"):
            raise HTTPException(404, "there is no such file")
        return FileResponse(uplot / name, headers={"Cache-Control": "max-age=86400"})

    app.mount("/console", StaticFiles(directory=STATIC))


def _uplot_folder() -> Path:
    """Found without running any of the package's code."""
    spec = importlib.util.find_spec("youplot")
    if spec is None or spec.origin is None:
        raise WaysideError("the console's chart library is missing. Install Wayside again, with its dependencies.")
    return Path(spec.origin).with_name("vendor")

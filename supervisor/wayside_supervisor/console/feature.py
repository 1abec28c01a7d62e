"""The console as a feature of the supervisor: its files, and the routes that only its pages need."""

import importlib.util
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from wayside.errors import WaysideError
from wayside.family import signals
from wayside_supervisor._states import feature as states
from wayside_supervisor.accounts import auth
from wayside_supervisor.alarms.wording import words
from wayside_supervisor.console import health, schematic
from wayside_supervisor.core import Supervisor
from wayside_supervisor.judging.service import AlarmService

STATIC = Path(__file__).with_name("static")

# Trusted Types make the browser refuse any string that is used as markup.
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)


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
        return health.fleet_page(fleet.boxes(), supervisor.db, condition, search, limit, offset)

    @data.get("/console/boxes/{name}")
    def box_page(name: str) -> dict[str, Any]:
        """A box that has never been heard is no error here: the layout or an old alarm may name it."""
        box = fleet.get(name)
        problems = health.problems(box) if box else []
        return {"box": box, "problems": problems, "sensors": health.sensors_of(name, box, service.layout)}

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

"""The fleet."""

from typing import Annotated

from fastapi import APIRouter, FastAPI, HTTPException, Path

from wayside.protocol.topics import BOX_PATTERN
from wayside_supervisor.accounts import auth
from wayside_supervisor.core import Supervisor
from wayside_supervisor.site.fleet import Box

BoxName = Annotated[str, Path(pattern=BOX_PATTERN)]


def install(supervisor: Supervisor, app: FastAPI) -> None:
    fleet = supervisor.fleet
    router = APIRouter(prefix="/api/boxes")

    @router.get("")
    def boxes(_: auth.Viewer) -> list[Box]:
        return fleet.boxes()

    @router.get("/{box}")
    def one_box(box: str, _: auth.Viewer) -> Box:
        found = fleet.get(box)
        if found is None:
            raise HTTPException(404, f"there is no box {box!r}")
        return found

    @router.get("/{box}/kinds")
    def kinds(box: BoxName, _: auth.Viewer) -> list[str]:
        return supervisor.series.kinds(box)

    @router.post("/{box}/revoke", status_code=204)
    def revoke(box: BoxName, who: auth.Admin) -> None:
        fleet.revoke(box)
        supervisor.audit.record(who, "revoke box", box)

    @router.post("/{box}/reinstate", status_code=204)
    def reinstate(box: BoxName, who: auth.Admin) -> None:
        fleet.reinstate(one_box(box, who).name)
        supervisor.audit.record(who, "reinstate box", box)

    app.include_router(router)

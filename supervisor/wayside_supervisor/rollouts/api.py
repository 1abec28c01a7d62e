"""The HTTP routes for releases."""

from collections import Counter
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, FastAPI, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Base64Bytes, BaseModel, Field

from wayside.protocol.release import MAX_RELEASE_BYTES
from wayside.settings import Strict
from wayside_supervisor.accounts import auth
from wayside_supervisor.api import bodies
from wayside_supervisor.core import Supervisor
from wayside_supervisor.rollouts import targets
from wayside_supervisor.rollouts._site_settings import Preview
from wayside_supervisor.rollouts.rollouts import Rollouts
from wayside_supervisor.rollouts.store import Push, PushState, Stage, StoredRelease
from wayside_supervisor.site.fleet import Box

BoxState = Literal["running", "waiting", "offline", "refused", "replaced", "reverted"]


class Promotion(Strict):
    stage: Stage
    group: Annotated[str, Field(min_length=1, max_length=64)] | None = None
    share: Annotated[float, Field(gt=0, le=1)] | None = None
    order: Annotated[Base64Bytes, Field(max_length=1024)] | None = None
    """A signed rollback order."""


class OnBox(BaseModel):
    box: str
    state: BoxState
    cause: str = ""


class ShadowResult(BaseModel):
    compared_s: float
    agreement: float
    disagreements: int


class ReleaseView(BaseModel):
    id: str
    name: str
    version: str
    signal: str
    signer: str
    has_code: bool
    uploaded_by: str
    uploaded_ns: int
    stage: Stage | None = None
    state: PushState | Literal["uploaded"] = "uploaded"
    cause: str = ""
    is_fallback: bool = False
    """It is superseded, but boxes return to it if its successor is rolled back."""
    group: str | None = None
    pushed_by: str | None = None
    pushed_ns: int | None = None
    shadow: ShadowResult | None = None
    events: dict[str, Any] | None = None
    """In shadow: the passages with a loss found by `both`, `candidate_only`, `incumbent_only` and `neither`."""
    counts: dict[BoxState, int] = {}
    boxes: list[OnBox] = []
    """Empty in the list of releases."""


def install(supervisor: Supervisor, app: FastAPI) -> None:
    rollouts = app.state.rollouts = Rollouts(supervisor)
    router = APIRouter(prefix="/api", tags=["releases"])
    bodies.allow_upload(app, "/api/releases", MAX_RELEASE_BYTES)

    def find(release: str) -> StoredRelease:
        found = rollouts.store.get(release)
        if found is None:
            raise HTTPException(404, "there is no such release")
        return found

    def views(releases: list[StoredRelease], with_boxes: bool) -> list[ReleaseView]:
        fleet, events = supervisor.fleet.boxes(), rollouts.events_of(releases)
        return [
            _view(rollouts, one, fleet, with_boxes).model_copy(update={"events": events.get(one.id)})
            for one in releases
        ]

    def view(release: str) -> ReleaseView:
        return views([find(release)], with_boxes=True)[0]

    @router.get("/releases")
    def list_releases(
        _: auth.Viewer, name: str | None = None, limit: Annotated[int, Query(ge=1, le=1000)] = 50
    ) -> list[ReleaseView]:
        return views(rollouts.store.newest(name, limit), with_boxes=False)

    @router.post("/releases")
    async def upload_release(request: Request, who: auth.Operator) -> ReleaseView:
        data = await request.body()
        return await run_in_threadpool(lambda: view(rollouts.upload(data, who)))

    @router.get("/releases/{release}")
    def show_release(release: str, _: auth.Viewer) -> ReleaseView:
        return view(release)

    @router.get("/releases/{release}/file")
    def download_release(release: str, _: auth.Operator) -> Response:
        return Response(rollouts.store.file(find(release).id), media_type="application/octet-stream")

    @router.post("/releases/{release}/promote")
    def promote_release(release: str, promotion: Annotated[Promotion, Body()], who: auth.Operator) -> ReleaseView:
        rollouts.push(find(release), promotion.stage, who, promotion.group, promotion.share, promotion.order)
        return view(release)

    @router.post("/releases/{release}/preview")
    def preview_release(release: str, promotion: Annotated[Promotion, Body()], _: auth.Operator) -> Preview:
        return rollouts.preview(find(release), promotion.stage, promotion.group, promotion.share)

    @router.post("/releases/{release}/rollback")
    def roll_back_release(release: str, who: auth.Operator) -> ReleaseView:
        rollouts.roll_back(find(release), who)
        return view(release)

    @router.post("/boxes/{box}/converge", status_code=204)
    def converge_box(box: str, who: auth.Operator) -> None:
        """After a restore, make a box that has kept later releases run what this supervisor has for it."""
        found = supervisor.fleet.get(box)
        if found is None:
            raise HTTPException(404, f"there is no box {box!r}")
        rollouts.converge(found, who)

    @router.post("/key-orders")
    async def add_key_order(request: Request, who: auth.Admin) -> dict[str, int]:
        await run_in_threadpool(rollouts.add_key_order, await request.body(), who)
        return {"orders": len(rollouts.store.key_orders())}

    app.include_router(router)


def _view(rollouts: Rollouts, release: StoredRelease, fleet: list[Box], with_boxes: bool) -> ReleaseView:
    view = ReleaseView(**release.model_dump())
    if release.agreement is not None:
        view.shadow = ShadowResult(
            compared_s=release.compared_s, agreement=release.agreement, disagreements=release.disagreements
        )
    for push in rollouts.store.pushes_of(release.id)[:1]:
        view.stage, view.state, view.cause, view.group = push.stage, push.state, push.cause, push.box_group
        view.pushed_by, view.pushed_ns = push.pushed_by, push.pushed_ns
        refusals = rollouts.store.refusals(push.id)
        later = [other for other in rollouts.live if other.id > push.id and other.name == push.name]
        newer = {other.release for other in later}
        states = {
            box.name: _state_on(box, push, refusals, newer)
            for box in fleet
            if not box.revoked and targets.is_for(push, box.name, box.status)
        }
        view.counts = dict(Counter(states.values()))
        if push.state == "live" and (successor := _successor(push, later, fleet, states)):
            view.state, view.is_fallback = "superseded", True
            view.cause = f"by {successor.version}; boxes return to this one if that is rolled back"
        if with_boxes:
            view.boxes = [OnBox(box=box, state=state, cause=refusals.get(box, "")) for box, state in states.items()]
    return view


def _successor(push: Push, later: list[Push], fleet: list[Box], states: dict[str, BoxState]) -> Push | None:
    """The newest push that has taken its place, if none of its boxes runs it or is about to."""
    if push.stage == "shadow" or {"running", "waiting"} & {*states.values()}:
        return None
    active = [other for other in later if other.stage != "shadow"]
    own = (box for box in fleet if box.name in states)
    is_covered = all(any(targets.is_for(other, box.name, box.status) for other in active) for box in own)
    return active[0] if active and is_covered else None


def _state_on(box: Box, push: Push, refusals: dict[str, str], newer: set[str]) -> BoxState:
    if box.name in refusals:
        return "refused"
    if box.state != "online" or box.status is None:
        return "offline"
    slots = [one for one in box.status.criteria if one.name == push.name and one.shadow == (push.stage == "shadow")]
    own = [one for one in slots if one.release == push.release or not one.shadow]
    if own and all(one.release == push.release and one.state in ("running", "ended") for one in own):
        return "running"
    room = box.status.most_shadows if push.stage == "shadow" else 1
    if push.state == "superseded" or len({one.release for one in slots} & newer) >= room:
        return "replaced"
    return "waiting" if push.state == "live" else "reverted"

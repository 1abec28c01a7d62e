"""The HTTP routes for reports and orders."""

from typing import Annotated

from fastapi import APIRouter, FastAPI, HTTPException, Path, Query, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import Base64Bytes, BaseModel, Field

from wayside.protocol._remote import MAX_WHEEL_BYTES, Kind, SoftwareOrder, kind_of
from wayside.settings import Strict
from wayside_supervisor._remote.dispatch import Dispatch
from wayside_supervisor._remote.reports import ReportView
from wayside_supervisor._remote.store import OrderState, Sent, Stage
from wayside_supervisor.accounts import auth
from wayside_supervisor.api import bodies
from wayside_supervisor.api.boxes import BoxName
from wayside_supervisor.core import Supervisor

_Digest = Annotated[str, Path(pattern=r"^[0-9a-f]{64}$")]


class Sending(Strict):
    signed: Base64Bytes
    stage: Stage = "canary"
    boxes: Annotated[list[str], Field(max_length=1000)] = Field(default_factory=list)
    group: Annotated[str, Field(min_length=1, max_length=64)] | None = None


class OnBox(BaseModel):
    box: str
    state: str
    cause: str = ""


class OrderView(BaseModel):
    id: str
    kind: Kind
    subject: str
    """The build, or the keys that it sets."""
    signer: str
    stage: Stage | None
    state: OrderState
    cause: str
    sent_by: str
    sent_ns: int
    boxes: list[OnBox]


def install(supervisor: Supervisor, app: FastAPI) -> None:
    dispatch, fleet = Dispatch(supervisor), supervisor.fleet
    router = APIRouter(prefix="/api", tags=["remote care"])
    bodies.allow_upload(app, "/api/wheels/", MAX_WHEEL_BYTES)
    bodies.allow_upload(app, "/api/orders", 128 * 1024)

    def find(order: str) -> Sent:
        if order not in dispatch.orders:
            raise HTTPException(404, f"there is no order {order!r}")
        return dispatch.orders[order]

    def on_box(sent: Sent, name: str) -> OnBox:
        outcome, box = sent.outcomes.get(name), fleet.get(name)
        if outcome and (outcome.is_final or outcome.state == "trying"):
            return OnBox(box=name, state=outcome.state, cause=outcome.cause)
        if sent.state != "live":
            return OnBox(box=name, state=sent.state)
        if box and box.revoked:
            return OnBox(box=name, state="revoked")
        if box is None or box.state != "online":
            return OnBox(box=name, state="offline", cause="the order waits for it")
        return (
            OnBox(box=name, state=outcome.state, cause=outcome.cause) if outcome else OnBox(box=name, state="waiting")
        )

    def view(sent: Sent) -> OrderView:
        order = sent.order
        return OrderView(
            **{name: getattr(sent, name) for name in ("id", "signer", "stage", "state", "cause", "sent_by", "sent_ns")},
            kind=kind_of(order),
            subject=order.build if isinstance(order, SoftwareOrder) else ", ".join(order.values),
            boxes=[on_box(sent, name) for name in sorted(sent.boxes)],
        )

    @router.get("/boxes/{box}/report")
    def report(box: BoxName, _: auth.Viewer) -> ReportView:
        if fleet.get(box) is None:
            raise HTTPException(404, f"there is no box {box!r}")
        return dispatch.reports.view(box)

    @router.post("/boxes/{box}/report")
    def ask_for_report(box: BoxName, who: auth.Operator) -> ReportView:
        dispatch.ask_for_report(box, who)
        return dispatch.reports.view(box)

    @router.get("/orders")
    def orders(
        _: auth.Viewer, box: str | None = None, limit: Annotated[int, Query(ge=1, le=1000)] = 50
    ) -> list[OrderView]:
        chosen = [sent for sent in reversed(dispatch.orders.values()) if box is None or box in sent.boxes]
        return [view(sent) for sent in chosen[:limit]]

    @router.post("/orders")
    def send_order(sending: Sending, who: auth.Admin) -> OrderView:
        return view(dispatch.send(sending.signed, who, sending.stage, sending.boxes, sending.group))

    @router.get("/orders/{order}")
    def one_order(order: str, _: auth.Viewer) -> OrderView:
        return view(find(order))

    @router.post("/orders/{order}/promote")
    def promote_order(order: str, who: auth.Admin) -> OrderView:
        dispatch.promote(find(order), who)
        return view(find(order))

    @router.post("/orders/{order}/cancel")
    def cancel_order(order: str, who: auth.Admin) -> OrderView:
        dispatch.cancel(find(order), who)
        return view(find(order))

    @router.get("/wheels/{sha256}")
    def has_wheel(sha256: _Digest, _: auth.Admin) -> dict[str, bool]:
        return {"stored": dispatch.wheels.has(sha256)}

    @router.put("/wheels/{sha256}", status_code=204)
    async def add_wheel(sha256: _Digest, request: Request, _: auth.Admin) -> None:
        await run_in_threadpool(dispatch.wheels.add, sha256, await request.body())

    app.include_router(router)

"""The HTTP routes for captures. Times are milliseconds since 1970, and offsets are seconds from a capture's start."""

import math
import os
import secrets
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse
from pydantic import BaseModel
from starlette.background import BackgroundTask

from wayside import InputError
from wayside.captures import views as capture_views
from wayside.captures.file import Capture
from wayside.captures.header import SUFFIX, Header, Label, label_name
from wayside_supervisor.accounts import auth
from wayside_supervisor.api import bodies
from wayside_supervisor.captures.intake import Intake
from wayside_supervisor.captures.library import Entry, Library, NoRoomError, StoredLabel
from wayside_supervisor.captures.requests import Requests, RequestState, Wish
from wayside_supervisor.captures.witnesses import witness_labels
from wayside_supervisor.core import Supervisor

Moment = Annotated[float | None, Query(allow_inf_nan=False)]
Columns = dict[str, list[float | None] | None]


class GapView(BaseModel):
    start_s: float
    end_s: float
    cause: str


class Details(Entry):
    gaps: list[GapView]


@dataclass
class Extract:
    channel: Annotated[int, Query(ge=0)] = 0
    points: Annotated[int, Query(ge=1, le=10_000)] = 600
    start_s: Annotated[float, Query(allow_inf_nan=False)] = 0.0
    end_s: Moment = None


def install(supervisor: Supervisor, app: FastAPI) -> None:
    config = supervisor.config
    library = app.state.captures = Library(
        supervisor.db, config.state_dir / "captures", config.captures, supervisor.now_ns
    )
    requests = app.state.capture_requests = Requests(supervisor, library)

    def ask_witnesses(entry: Entry) -> list[StoredLabel]:
        layout = app.state.alarms.layout if config.layout else None
        return library.add_labels(entry.id, witness_labels(entry, layout, supervisor.events))

    def on_upload(entry: Entry, header: Header) -> None:
        requests.fulfil(entry.box, header.origin.request, entry.id)
        ask_witnesses(entry)

    def entry_of(capture: str, _: auth.Viewer) -> Entry:
        entry = library.get(capture)
        if entry is None:
            raise HTTPException(404, f"there is no capture {capture!r}")
        return entry

    intake = Intake(supervisor, library, on_upload)
    # The first prefix that matches counts, so labels keep the ordinary limit.
    bodies.allow_upload(app, "/api/captures/", config.limits.body_kb * 1024)
    bodies.allow_upload(app, "/api/captures", round(config.captures.largest_mb * 1e6))
    router = APIRouter(prefix="/api", tags=["captures"])
    Found = Annotated[Entry, Depends(entry_of)]

    @router.get("/captures")
    def list_captures(
        _: auth.Viewer,
        box: str | None = None,
        source: str | None = None,
        signal: str | None = None,
        label: str | None = None,
        labelled: bool = False,
        from_ms: Moment = None,
        to_ms: Moment = None,
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
        offset: Annotated[int, Query(ge=0, le=2**31)] = 0,
    ) -> list[Entry]:
        return library.search(box, source, signal, label and label_name(label), labelled, from_ms, to_ms, limit, offset)

    @router.get("/captures/find")
    def find_capture(
        _: auth.Viewer, box: str, at_ms: Annotated[float, Query(allow_inf_nan=False)], source: str | None = None
    ) -> Entry:
        """Of the captures that hold this moment, the one with the most time on its shorter side."""

        def margin_ms(entry: Entry) -> float:
            offset_ms = at_ms - (entry.start_ms or 0)
            return min(offset_ms, 1000 * entry.duration_s - offset_ms)

        entries = library.search(box, source, from_ms=at_ms, to_ms=at_ms)
        if not entries:
            raise HTTPException(404, "no capture holds that moment")
        return max(entries, key=margin_ms)

    @router.post("/captures")
    async def import_capture(request: Request, who: auth.Operator) -> Entry:
        file = library.scratch / secrets.token_hex(8)
        try:
            await _receive(request, file)
            entry, _ = await run_in_threadpool(library.add, file)
        except InputError as error:
            raise InputError(str(error).replace(str(file), "the upload")) from None
        finally:
            file.unlink(missing_ok=True)
        await run_in_threadpool(supervisor.audit.record, who, "import capture", entry.id)
        return entry

    @router.get("/captures/{capture}")
    def show_capture(entry: Found) -> Details:
        return Details(**entry.model_dump(), gaps=_gaps(library.open(entry)))

    @router.get("/captures/{capture}/file")
    def download_capture(entry: Found) -> FileResponse:
        capture, file = library.open(entry), library.scratch / secrets.token_hex(8)
        capture.copy_to(file, capture.header)
        tidy = BackgroundTask(file.unlink)
        return FileResponse(file, media_type="application/octet-stream", filename=entry.id + SUFFIX, background=tidy)

    @router.delete("/captures/{capture}", status_code=204)
    def delete_capture(entry: Found, who: auth.Operator) -> None:
        library.delete(entry.id)
        supervisor.audit.record(who, "delete capture", entry.id, box=entry.box)

    @router.post("/captures/{capture}/labels")
    def add_labels(entry: Found, labels: Label | list[Label], who: auth.Operator) -> StoredLabel | list[StoredLabel]:
        """One label or a list, answered in kind."""
        given = labels if isinstance(labels, list) else [labels]
        stored = library.add_labels(entry.id, (label.model_copy(update={"by": who}) for label in given))
        supervisor.audit.record(who, "label capture", entry.id, labels=sorted({label.name for label in given}))
        return stored if isinstance(labels, list) else stored[0]

    @router.post("/captures/{capture}/proposals")
    def propose_labels(entry: Found, _: auth.Operator) -> list[StoredLabel]:
        """Ask the other sensors again, for one whose records came after the capture."""
        return ask_witnesses(entry)

    @router.put("/captures/{capture}/labels/{label}")
    def edit_label(entry: Found, label: int, edited: Label, who: auth.Operator) -> StoredLabel:
        """It becomes the word of whoever edits it."""
        before = _label(entry, label).model_dump(exclude={"id"})
        stored = library.replace_label(entry, label, edited.model_copy(update={"by": who, "automatic": False}))
        supervisor.audit.record(who, "edit label", entry.id, label=label, before=before)
        return stored

    @router.delete("/captures/{capture}/labels/{label}", status_code=204)
    def delete_label(entry: Found, label: int, who: auth.Operator) -> None:
        _label(entry, label)
        library.delete_label(entry.id, label)
        supervisor.audit.record(who, "unlabel capture", entry.id, label=label)

    @router.get("/captures/{capture}/waveform")
    def show_waveform(entry: Found, extract: Annotated[Extract, Depends()]) -> Columns:
        return _columns(capture_views.waveform(library.open(entry), **vars(extract)))

    @router.get("/captures/{capture}/spectrum")
    def show_spectrum(entry: Found, extract: Annotated[Extract, Depends()]) -> Columns:
        return _columns(capture_views.spectrum(library.open(entry), **vars(extract)))

    @router.post("/capture-requests")
    def request_capture(wish: Wish, who: auth.Operator) -> RequestState:
        state = requests.add(wish, who)
        supervisor.audit.record(who, "request capture", wish.box, source=state.source)
        return state

    @router.get("/capture-requests")
    def list_requests(_: auth.Viewer, box: str | None = None, id: str | None = None) -> list[RequestState]:
        found = requests.search(box, id)
        for each in found:
            each.sending = intake.arriving.get(each.box) if each.state == "accepted" else None
        return found

    app.include_router(router)


def _label(entry: Entry, label: int) -> StoredLabel:
    for own in entry.labels:
        if own.id == label:
            return own
    raise HTTPException(404, f"the capture has no label {label}")


async def _receive(request: Request, path: Path) -> None:
    try:
        with path.open("wb") as file:
            async for piece in request.stream():
                await run_in_threadpool(file.write, piece)
            file.flush()
            await run_in_threadpool(os.fsync, file.fileno())
    except OSError as error:
        raise NoRoomError(f"the supervisor cannot write the capture: {error.strerror}") from None


def _gaps(capture: Capture) -> list[GapView]:
    rate_hz, causes = capture.stream.rate_hz, dict(capture.header.gaps)
    return [
        GapView(start_s=end / rate_hz, end_s=following / rate_hz, cause=causes.get(end, "samples are missing"))
        for (first, rows), (following, _) in pairwise(capture.header.chunks)
        if (end := first + rows) < following
    ]


def _columns(view: capture_views.Waveform | capture_views.Spectrum) -> Columns:
    return {
        name: None if values is None else [float(f"{x:.7g}") if math.isfinite(x) else None for x in values.tolist()]
        for name, values in vars(view).items()
    }

"""The routes for single passages and their verdicts."""

from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query
from fastapi.responses import StreamingResponse
from pydantic import Field, StringConstraints

from wayside.settings import Strict
from wayside_supervisor._trial import export
from wayside_supervisor._trial.fetching import fetch
from wayside_supervisor._trial.listing import Filter, Listing, Where, moment_ms
from wayside_supervisor._trial.service import PassageService
from wayside_supervisor._trial.store import NoSuchPassageError
from wayside_supervisor._trial.verdicts import Verdict, Verdicts
from wayside_supervisor.accounts import auth
from wayside_supervisor.api.alarms import Id, refusals
from wayside_supervisor.captures.library import Library
from wayside_supervisor.captures.requests import Requests

_OCCURRENCES_LISTED = 200


class Page(Filter):
    limit: int = Field(100, ge=1, le=10_000)
    offset: int = Field(0, ge=0, le=1_000_000)


class Export(Filter):
    limit: int | None = Field(None, ge=1, le=10_000)
    """Only the newest."""


class Queue(Where):
    skip: int = Field(0, ge=0, le=1_000_000)


class Said(Strict):
    verdict: Verdict | None
    """None takes a verdict back."""
    note: Annotated[str, StringConstraints(strip_whitespace=True, max_length=1000)] = ""


class SaidOfAlarm(Said):
    occurrence: int | None = Field(None, ge=1, lt=2**63)


def _not_found() -> Iterator[None]:
    try:
        yield
    except NoSuchPassageError as error:
        raise HTTPException(404, str(error)) from None


def router(
    service: PassageService, listing: Listing, verdicts: Verdicts, library: Library, requests: Requests
) -> APIRouter:
    guards = [Depends(auth.require("viewer")), Depends(refusals), Depends(_not_found)]
    routes = APIRouter(prefix="/api", tags=["passages"], dependencies=guards)

    @routes.get("/passages")
    def passages(wanted: Annotated[Page, Query()]) -> list[dict[str, Any]]:
        return listing.page(wanted, wanted.limit, wanted.offset)

    @routes.get("/passages.{format}")
    def all_passages(format: export.Format, wanted: Annotated[Export, Query()]) -> StreamingResponse:
        pieces = [listing.page(wanted, wanted.limit)[::-1]] if wanted.limit else listing.pieces(wanted)
        body = export.encode(pieces, format, listing.joins.columns())
        headers = {"Content-Disposition": f'attachment; filename="passages.{format}"'}
        return StreamingResponse(body, headers=headers, media_type=export.MEDIA_TYPES[format])

    @routes.get("/review")
    def review(wanted: Annotated[Queue, Query()]) -> dict[str, Any]:
        return listing.to_review(wanted, wanted.skip)

    @routes.get("/passages/{id}")
    def passage(id: Id) -> dict[str, Any]:
        return listing.one(id)

    @routes.post("/passages/{id}/verdict")
    def judge_passage(id: Id, said: Said, who: auth.Operator) -> dict[str, Any]:
        verdicts.on_passage(id, said.verdict, said.note, who)
        return listing.one(id)

    @routes.post("/passages/{id}/capture")
    def fetch_passage(id: Id, who: auth.Operator) -> dict[str, Any]:
        row = listing.one(id)
        return fetch(library, requests, row["box"], row["source"], moment_ms(service.store.get(id)), who)

    @routes.post("/alarms/{id}/capture")
    def fetch_alarm(
        id: Id, who: auth.Operator, evidence: Annotated[int | None, Query(ge=1, lt=2**63)] = None
    ) -> dict[str, Any]:
        """Of that piece of evidence, or else of the latest occurrence."""
        if not (moment := verdicts.moment_of(id, evidence)):
            return {"state": "refused", "capture": None, "cause": "no such occurrence stands"}
        box, source, at_s = moment
        return fetch(library, requests, box, source, float(round(1000 * at_s)), who)

    @routes.get("/alarms/{id}/occurrences")
    def occurrences(id: Id, limit: Annotated[int, Query(ge=1, le=10**6)] = _OCCURRENCES_LISTED) -> list[dict[str, Any]]:
        return verdicts.occurrences(id, limit)

    @routes.post("/alarms/{id}/verdict")
    def judge_occurrence(id: Id, said: SaidOfAlarm, who: auth.Operator) -> dict[str, Any]:
        return verdicts.on_occurrence(id, said.occurrence, said.verdict, said.note, who)

    return routes

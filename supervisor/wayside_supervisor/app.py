"""The HTTP application: what holds for every route, and the features that add routes."""

import importlib
import logging
import sqlite3

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

import wayside
from wayside._refusals import refusals
from wayside.errors import InputError, WaysideError
from wayside_supervisor.api.bodies import BodyLimit
from wayside_supervisor.core import Supervisor
from wayside_supervisor.features import FEATURES

log = logging.getLogger(__name__)

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data: blob:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def build_app(supervisor: Supervisor) -> FastAPI:
    app = FastAPI(title="Wayside", version=wayside.__version__, docs_url=None, redoc_url=None, openapi_url=None)
    app.state.users = supervisor.users
    app.state.uploads = {}
    app.add_middleware(BodyLimit, max_bytes=supervisor.config.limits.body_kb * 1024)
    app.add_middleware(_SafeHeaders)
    app.exception_handler(WaysideError)(_explain_failure)
    app.exception_handler(sqlite3.DatabaseError)(_explain_database)
    app.exception_handler(RequestValidationError)(_explain_request)
    for name in FEATURES:
        importlib.import_module(name).install(supervisor, app)
    return app


class _SafeHeaders:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        await self._app(scope, receive, with_headers)


def _explain_failure(_request: Request, error: WaysideError) -> JSONResponse:
    return JSONResponse({"detail": str(error)}, 400 if isinstance(error, InputError) else 503)


def _explain_database(_request: Request, error: sqlite3.DatabaseError) -> JSONResponse:
    log.error("a request failed in the database: %s", error)
    return JSONResponse({"detail": f"the supervisor's database failed: {error}"}, 503)


def _explain_request(_request: Request, error: RequestValidationError) -> JSONResponse:
    """FastAPI's own answer would echo the input, which may be a password."""
    # A location starts with the part of the request, such as "body" or "query".
    faults = [{**fault, "loc": fault["loc"][1:]} for fault in error.errors()[:100]]
    sentences = dict.fromkeys(refusal.sentence for refusal in refusals(faults, error.body)[:10])
    return JSONResponse({"detail": "; ".join(sentences)}, 422)

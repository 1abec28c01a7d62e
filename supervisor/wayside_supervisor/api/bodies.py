"""Limits on the size of request bodies, applied before they are read."""

from fastapi import FastAPI, HTTPException, Request
from fastapi.responses import JSONResponse
from starlette.concurrency import run_in_threadpool
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from wayside_supervisor.accounts import auth


def allow_upload(app: FastAPI, prefix: str, max_bytes: int) -> None:
    """Let callers who are logged in send bodies of this size to the paths that start with `prefix`."""
    app.state.uploads[prefix] = max_bytes


class BodyLimit:
    def __init__(self, app: ASGIApp, max_bytes: int) -> None:
        self._app, self._max_bytes = app, max_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        request = Request(scope)
        try:
            limit = await self._limit(request)
            _check(int(request.headers.get("Content-Length", 0)), limit)
        except HTTPException as refusal:
            await JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)(scope, receive, send)
            return
        size = 0

        async def counted() -> Message:
            nonlocal size
            message = await receive()
            size += len(message.get("body", b""))
            _check(size, limit)
            return message

        await self._app(scope, counted, send)

    async def _limit(self, request: Request) -> int:
        uploads: dict[str, int] = request.app.state.uploads
        for prefix, max_bytes in uploads.items():
            if request.scope["path"].startswith(prefix):
                await run_in_threadpool(auth.caller, request)
                return max_bytes
        return self._max_bytes


def _check(size: int, limit: int) -> None:
    if size > limit:
        raise HTTPException(413, f"the request's body is over the limit of {limit} bytes")

"""Logging a browser in and out."""

import math
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, Field, SecretStr

from wayside_supervisor.accounts import auth
from wayside_supervisor.accounts.users import SESSION_S, User
from wayside_supervisor.core import Supervisor
from wayside_supervisor.messaging.quota import Quota

_FAILURE_WINDOW_S = 600


class Credentials(BaseModel):
    """A name and a password, or a token."""

    name: str = Field("", max_length=64)
    password: SecretStr = Field(SecretStr(""), max_length=1024)
    token: SecretStr | None = Field(None, max_length=1024)


class Session(User):
    csrf: str


class Attempts:
    """Failed logins by address, and by name with more room, so that one address cannot lock a user out."""

    def __init__(self, allowed: int) -> None:
        self._addresses = Quota(allowed / _FAILURE_WINDOW_S, burst=allowed)
        self._names = Quota(5 * allowed / _FAILURE_WINDOW_S, burst=5 * allowed)

    def begin(self, address: str, name: str) -> None:
        """An attempt counts as failed until it has succeeded, so that many at once gain nothing."""
        wait_s = math.ceil(max(self._addresses.wait_s(address), self._names.wait_s(name)))
        if wait_s:
            raise HTTPException(429, f"too many failed logins; try again in {wait_s} s", {"Retry-After": str(wait_s)})
        self._count(address, name, 1)

    def succeed(self, address: str, name: str) -> None:
        self._count(address, name, -1)

    def _count(self, address: str, name: str, amount: int) -> None:
        self._addresses.spend(address, amount)
        if name:
            self._names.spend(name, amount)


def install(supervisor: Supervisor, app: FastAPI) -> None:
    users, public_url = supervisor.users, supervisor.config.http.public_url
    attempts = Attempts(supervisor.config.limits.failed_logins)
    router = APIRouter()

    def open_session(user: User, request: Request, response: Response) -> Session:
        session = users.new_session(user.name)
        secure = (public_url or request.url.scheme).startswith("https")
        response.set_cookie(auth.COOKIE, session, SESSION_S, secure=secure, httponly=True, samesite="strict")
        supervisor.audit.record(user.name, "login", address=_address(request))
        return Session(name=user.name, role=user.role, csrf=auth.csrf_token(session))

    @router.post("/api/login", dependencies=[Depends(_from_our_own_page)])
    def log_in(credentials: Credentials, request: Request, response: Response) -> Session:
        attempts.begin(_address(request), credentials.name)
        if credentials.token:
            user = users.by_secret("token", credentials.token.get_secret_value().strip())
        else:
            user = users.by_password(credentials.name, credentials.password.get_secret_value())
        if user is None:
            # The name is left out: people type their password there by mistake.
            supervisor.audit.record("", "failed login", address=_address(request))
            raise HTTPException(401, "the token is not valid" if credentials.token else "wrong name or password")
        attempts.succeed(_address(request), credentials.name)
        return open_session(user, request, response)

    @router.get("/api/session")
    def session(request: Request, user: Annotated[User, Depends(auth.caller)]) -> Session:
        cookie = request.cookies.get(auth.COOKIE)
        return Session(name=user.name, role=user.role, csrf=auth.csrf_token(cookie) if cookie else "")

    @router.post("/api/logout", status_code=204)
    def log_out(request: Request, response: Response, _: auth.Viewer) -> None:
        users.spend("session", request.cookies.get(auth.COOKIE, ""))
        response.delete_cookie(auth.COOKIE)

    @router.post("/api/login-link")
    def login_link(request: Request, who: auth.Viewer) -> dict[str, str]:
        return {"url": f"{(public_url or str(request.base_url)).rstrip('/')}/login?code={users.new_login_code(who)}"}

    @router.get("/login")
    def follow_link(request: Request, code: str = "") -> Response:
        """A link that is used up leads to the same page, which then asks for a login."""
        response = RedirectResponse("/", 303)
        if users.by_secret("code", code) and (user := users.spend("code", code)):
            open_session(user, request, response)
        return response

    app.include_router(router)


def _from_our_own_page(request: Request) -> None:
    """Another site's form cannot send JSON, and its scripts may not: so it cannot log a browser in as someone else."""
    if not request.headers.get("Content-Type", "").lower().startswith("application/json"):
        raise HTTPException(415, "send the login as application/json")


def _address(request: Request) -> str:
    return request.client.host if request.client else ""

"""Who is calling: a bearer token, or a browser's cookie together with its CSRF token."""

import hashlib
import hmac
from collections.abc import Callable
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from wayside_supervisor.accounts.users import Role, User, Users

COOKIE = "wayside_session"
CSRF_HEADER = "X-CSRF-Token"


def csrf_token(session: str) -> str:
    """Another site can make a browser send the cookie, but cannot read it, and so cannot work this out."""
    return hmac.new(session.encode(), b"csrf", hashlib.sha256).hexdigest()


def caller(request: Request) -> User:
    users: Users = request.app.state.users
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return _known(users.by_secret("token", token.strip()), "the token is not valid")
    session = request.cookies.get(COOKIE)
    if not session:
        return _known(None, "log in, or send a bearer token")
    user = _known(users.by_secret("session", session), "the session has ended; log in again")
    if request.method not in ("GET", "HEAD"):
        offered = request.headers.get(CSRF_HEADER, "")
        if not hmac.compare_digest(offered.encode(), csrf_token(session).encode()):
            raise HTTPException(403, f"the {CSRF_HEADER} header is missing or wrong; reload the page")
    return user


def require(role: Role) -> Callable[[Request], str]:
    """A dependency that gives the name of a caller who has this role, or a higher one."""

    def name_of_caller(request: Request) -> str:
        user = caller(request)
        if not user.may(role):
            raise HTTPException(403, f"this needs the role {role}; {user.name} has the role {user.role}")
        return user.name

    return name_of_caller


def _known(user: User | None, otherwise: str) -> User:
    if user is None:
        raise HTTPException(401, otherwise, {"WWW-Authenticate": "Bearer"})
    return user


Viewer = Annotated[str, Depends(require("viewer"))]
Operator = Annotated[str, Depends(require("operator"))]
Admin = Annotated[str, Depends(require("admin"))]

"""Users, for admins; and a user's own password and tokens."""

from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, HTTPException
from pydantic import BaseModel, Field, SecretStr

from wayside_supervisor.accounts import auth
from wayside_supervisor.accounts.users import Account, Role, User
from wayside_supervisor.core import Supervisor


class NewUser(User):
    password: SecretStr | None = Field(None, max_length=1024)


class NewRole(BaseModel):
    role: Role


class NewPassword(BaseModel):
    password: SecretStr = Field(max_length=1024)


def _self_or_admin(name: str, user: Annotated[User, Depends(auth.caller)]) -> str:
    if user.name != name and not user.may("admin"):
        raise HTTPException(403, f"only an admin may do this for another user; {user.name} has the role {user.role}")
    return user.name


SelfOrAdmin = Annotated[str, Depends(_self_or_admin)]


def install(supervisor: Supervisor, app: FastAPI) -> None:
    users, audit = supervisor.users, supervisor.audit
    router = APIRouter(prefix="/api/users")

    @router.get("")
    def accounts(_: auth.Admin) -> list[Account]:
        return users.accounts()

    @router.post("", status_code=204)
    def add(user: NewUser, who: auth.Admin) -> None:
        users.add(user.name, user.role, None if user.password is None else user.password.get_secret_value())
        audit.record(who, "add user", user.name, role=user.role)

    @router.delete("/{name}", status_code=204)
    def remove(name: str, who: auth.Admin) -> None:
        users.remove(name)
        audit.record(who, "remove user", name)

    @router.post("/{name}/role", status_code=204)
    def set_role(name: str, change: NewRole, who: auth.Admin) -> None:
        users.set_role(name, change.role)
        audit.record(who, "set role", name, role=change.role)

    @router.post("/{name}/password", status_code=204)
    def set_password(name: str, change: NewPassword, who: SelfOrAdmin) -> None:
        users.set_password(name, change.password.get_secret_value())
        audit.record(who, "set password", name)

    @router.post("/{name}/tokens")
    def new_token(name: str, who: SelfOrAdmin) -> dict[str, str]:
        token = users.new_token(name)
        audit.record(who, "make token", name)
        return {"token": token}

    @router.delete("/{name}/tokens", status_code=204)
    def revoke_tokens(name: str, who: SelfOrAdmin) -> None:
        users.revoke_all(name)
        audit.record(who, "revoke tokens", name)

    app.include_router(router)

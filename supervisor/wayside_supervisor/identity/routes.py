"""The identity feature. Boxes call the first three routes with no login: a token or a key is their proof."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from cryptography import x509
from fastapi import FastAPI, HTTPException
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, Field

from wayside.protocol import identity
from wayside_supervisor.accounts import auth
from wayside_supervisor.core import Supervisor
from wayside_supervisor.identity.registry import Holder, RefusedError, Registry


class Invitation(BaseModel):
    box: str
    hours: float = Field(72, gt=0, le=24 * 90)


def install(supervisor: Supervisor, app: FastAPI) -> None:
    settings = supervisor.config.identity
    registry = Registry(supervisor, settings) if settings else None
    if registry:
        registry.publish_revocations()
        supervisor.fleet.on_revocation(registry.on_revocation)
        supervisor.every(60, registry.publish_revocations)

    @contextmanager
    def opened() -> Iterator[Registry]:
        if registry is None:
            raise HTTPException(409, "this supervisor has no [identity] section. 'wayside cloud init' writes one.")
        try:
            yield registry
        except RefusedError as error:
            raise HTTPException(403, str(error)) from None

    def issued(certificate: x509.Certificate) -> identity.Issued:
        assert settings
        pem = identity.certificate_pem(certificate).decode()
        return identity.Issued(certificate=pem, broker_url=settings.broker_url)

    @app.get(identity.AUTHORITY_PATH, response_class=PlainTextResponse)
    def authority() -> bytes:
        with opened() as registry:
            return identity.certificate_pem(registry.authority.certificate)

    @app.post(identity.ENROL_PATH)
    def enrol(enrolment: identity.Enrolment) -> identity.Issued:
        with opened() as registry:
            return issued(registry.enrol(enrolment))

    @app.post(identity.RENEW_PATH)
    def renew(extension: identity.Extension) -> identity.Issued:
        with opened() as registry:
            return issued(registry.renew(extension))

    @app.post("/api/identity/tokens")
    def invite(invitation: Invitation, who: auth.Admin) -> dict[str, str | None]:
        with opened() as registry:
            token = registry.invite(invitation.box, timedelta(hours=invitation.hours), who)
        return {"token": token.text, "url": supervisor.config.http.public_url}

    @app.get("/api/identity/boxes")
    def holders(_who: auth.Viewer) -> list[Holder]:
        with opened() as registry:
            return registry.holders()

    @app.post("/api/identity/boxes/{box}/revoke", status_code=204)
    def revoke(box: str, who: auth.Admin) -> None:
        with opened() as registry:
            registry.revoke(box, who)

"""A box's calls to the supervisor for a certificate. They use the standard library, which the agent has loaded."""

import http.client
import json
import ssl
import urllib.error
import urllib.request
from typing import Any
from urllib.parse import urlsplit

from cryptography import x509
from pydantic import BaseModel, ValidationError

from wayside.errors import InputError, WaysideError
from wayside.output.text import printable
from wayside.protocol import identity
from wayside.protocol.broker import is_loopback
from wayside.protocol.urls import web_url

_TIMEOUT_S = 30
_MOST_BYTES = 16384


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def check_url(url: str) -> str:
    """Unlike `private_url`, this has no way to allow plain text beyond loopback."""
    url = web_url(url, "the supervisor's address")
    host = urlsplit(url).hostname or ""
    if url.startswith("http:") and not is_loopback(host):
        raise InputError(f"{host} is not loopback, so it needs https://")
    return url


def fetch_authority(url: str, token: identity.Token, proxy: str | None = None) -> x509.Certificate:
    """The box trusts nobody yet, so it sends no secret here, and checks the answer against the token."""
    anyone = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    anyone.check_hostname, anyone.verify_mode = False, ssl.CERT_NONE
    authority = identity.parse_certificate(_call(url, identity.AUTHORITY_PATH, None, anyone, proxy), url)
    if identity.fingerprint(authority) != token.fingerprint:
        raise InputError(f"{url} is not the supervisor that made this token. Check the address. Nothing was sent.")
    return authority


def enrol(
    url: str, authority: x509.Certificate, token: identity.Token, key: identity.Key, proxy: str | None = None
) -> identity.Issued:
    body = identity.Enrolment(secret=token.secret, request=identity.signing_request(key))
    return _ask(url, identity.ENROL_PATH, body, authority, key, proxy)


def renew(
    url: str, authority: x509.Certificate, current: x509.Certificate, key: identity.Key, proxy: str | None = None
) -> x509.Certificate:
    """The newest certificate for this key, which is `current` if the supervisor finds no renewal due."""
    pem = identity.certificate_pem(current).decode()
    body = identity.Extension(certificate=pem, request=identity.signing_request(key))
    issued = _ask(url, identity.RENEW_PATH, body, authority, key, proxy)
    return identity.parse_certificate(issued.certificate.encode(), url)


def _ask(
    url: str, path: str, body: BaseModel, authority: x509.Certificate, key: identity.Key, proxy: str | None
) -> identity.Issued:
    # The system's authorities stay trusted, for a supervisor whose HTTPS has a public certificate.
    trust = ssl.create_default_context()
    trust.load_verify_locations(cadata=identity.certificate_pem(authority).decode())
    try:
        issued = identity.Issued.model_validate_json(_call(url, path, body.model_dump_json().encode(), trust, proxy))
    except ValidationError:
        raise WaysideError(f"{url} did not answer with a certificate. Is it a Wayside supervisor?") from None
    certificate = identity.parse_certificate(issued.certificate.encode(), url)
    if certificate.public_key() != key.public_key() or not identity.is_issued_by(certificate, authority):
        raise WaysideError(f"{url} answered with a certificate for another key, or from another authority")
    return issued


def _call(url: str, path: str, body: bytes | None, trust: ssl.SSLContext, proxy: str | None) -> bytes:
    trust.set_alpn_protocols(["http/1.1"])  # By this, a cloud side on a single port tells it from MQTT.
    chosen = {"https": proxy} if proxy else None
    # A proxy would see a token that is sent in the clear.
    proxies = urllib.request.ProxyHandler(chosen if url.startswith("https") else {})
    opener = urllib.request.build_opener(proxies, _NoRedirects, urllib.request.HTTPSHandler(context=trust))
    request = urllib.request.Request(url + path, body, {"Content-Type": "application/json"})
    try:
        with opener.open(request, timeout=_TIMEOUT_S) as reply:
            return bytes(reply.read(_MOST_BYTES))
    except urllib.error.HTTPError as refusal:
        failure = InputError if 400 <= refusal.code < 500 else WaysideError
        raise failure(f"{url} refused: {_reason(refusal)}") from None
    except (OSError, http.client.HTTPException) as error:
        raise WaysideError(f"no answer from {url}: {printable(str(getattr(error, 'reason', error)))}") from None


def _reason(refusal: urllib.error.HTTPError) -> str:
    try:
        with refusal:
            return printable(str(json.loads(refusal.read(_MOST_BYTES))["detail"]))[:500]
    except (OSError, http.client.HTTPException, ValueError, KeyError, TypeError):
        return f"HTTP status {refusal.code}"

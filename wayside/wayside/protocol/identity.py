"""What a box and the supervisor agree on about certificates: tokens, requests, and when to renew."""

import re
import secrets
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Self

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from pydantic import BaseModel, StringConstraints

from wayside.errors import InputError

AUTHORITY_PATH = "/api/identity/authority"
ENROL_PATH = "/api/identity/enrol"
RENEW_PATH = "/api/identity/renew"

WARNING = timedelta(days=31)
"""A certificate with less than this left is reported."""

Key = ec.EllipticCurvePrivateKey
Text = Annotated[str, StringConstraints(max_length=4096)]


class Enrolment(BaseModel):
    secret: Text
    request: Text
    """A certificate signing request, in PEM. It proves that the sender holds the key."""


class Extension(BaseModel):
    """Asks for a later certificate for the same key."""

    certificate: Text
    request: Text


class Issued(BaseModel):
    certificate: Text
    broker_url: Text


@dataclass(frozen=True)
class Token:
    """Good for one enrolment. It also names the authority, so that the box knows the supervisor before trusting it."""

    fingerprint: str
    secret: str = field(default_factory=lambda: secrets.token_hex(20), repr=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"([0-9a-f]{40})-([0-9a-f]{40})", "".join(text.split()).lower())
        if not match:
            raise InputError("that is not an enrolment token, or not all of one. 'wayside identity token' makes one.")
        return cls(match[1], match[2])

    @property
    def text(self) -> str:
        return f"{self.fingerprint}-{self.secret}"


def fingerprint(certificate: x509.Certificate) -> str:
    return certificate.fingerprint(hashes.SHA256()).hex()[:40]


def name_of(certificate: x509.Certificate) -> str:
    return "".join(str(part.value) for part in certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME))


def is_issued_by(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return True


def is_due(certificate: x509.Certificate, now: datetime) -> bool:
    """Renewal starts when a third of the certificate's life is left."""
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    return now >= end - (end - start) / 3


def new_key() -> Key:
    return ec.generate_private_key(ec.SECP256R1())


def signing_request(key: Key) -> str:
    """It carries no name: the supervisor chooses that."""
    request = x509.CertificateSigningRequestBuilder().subject_name(x509.Name([])).sign(key, hashes.SHA256())
    return request.public_bytes(serialization.Encoding.PEM).decode()


def key_pem(key: Key) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def certificate_pem(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.PEM)


def parse_certificate(pem: bytes, where: object) -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificate(pem)
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{where}: not a certificate in PEM form") from None


def read_certificate(path: Path) -> x509.Certificate:
    return parse_certificate(_read(path), path)


def read_key(path: Path) -> Key:
    pem = _read(path)
    try:
        key = serialization.load_pem_private_key(pem, password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(f"{path}: not a private key in PEM form with no password") from None
    if not isinstance(key, Key):
        raise InputError(f"{path}: not an elliptic-curve key, so Wayside did not make it")
    return key


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None

"""The certificate authority: a key and a certificate in a folder, and what they sign.

The authority's and the servers' certificates are valid from 1970, so that a box with no date can connect and learn
the time. They last 25 years. Their keys lie on the same machine as the authority's, so a shorter life would protect
nothing.
"""

import ipaddress
import secrets
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey
from cryptography.x509.oid import ExtendedKeyUsageOID

from wayside import InputError
from wayside.output.durable import write_durably
from wayside.protocol import identity

FOLDER = "authority"
"""Inside the supervisor's state folder."""

_LIFETIME = timedelta(days=25 * 365)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
"""The authority's and the servers' certificates start here, so that a box that boots with no date can connect."""


class Authority:
    def __init__(self, folder: Path) -> None:
        self.certificate = identity.read_certificate(folder / "authority.crt")
        self._key = identity.read_key(folder / "authority.key")
        if self.certificate.public_key() != self._key.public_key():
            raise InputError(f"{folder}: the key does not match the certificate. Restore both from a backup.")

    @classmethod
    def open_or_create(cls, folder: Path, now: datetime) -> Self:
        if not (folder / "authority.crt").exists():
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not (folder / "authority.key").exists():
                write_durably(folder / "authority.key", identity.key_pem(identity.new_key()))
            key = identity.read_key(folder / "authority.key")
            name = _name(f"Wayside authority {secrets.token_hex(4)}")
            builder = _draft(name, name, key.public_key(), _EPOCH, now + _LIFETIME, is_authority=True)
            write_durably(folder / "authority.crt", identity.certificate_pem(builder.sign(key, hashes.SHA256())))
        return cls(folder)

    @property
    def end(self) -> datetime:
        return self.certificate.not_valid_after_utc

    def sign_client(self, name: str, key: EllipticCurvePublicKey, start: datetime, end: datetime) -> x509.Certificate:
        """It cannot serve, so no box can pose as the broker or the supervisor."""
        builder = _draft(_name(name), self.certificate.subject, key, start, min(end, self.end))
        return self._sign(builder, ExtendedKeyUsageOID.CLIENT_AUTH)

    def sign_server(self, name: str, key: EllipticCurvePublicKey, hosts: Iterable[str]) -> x509.Certificate:
        builder = _draft(_name(name), self.certificate.subject, key, _EPOCH, self.end)
        builder = builder.add_extension(x509.SubjectAlternativeName(map(_host, hosts)), critical=False)
        return self._sign(builder, ExtendedKeyUsageOID.SERVER_AUTH)

    def sign_revocations(self, revoked: Mapping[int, datetime], dated: datetime) -> x509.CertificateRevocationList:
        """The list lasts as long as the authority: an expired one would make the broker refuse the whole fleet."""
        entries = [
            x509.RevokedCertificateBuilder().serial_number(serial).revocation_date(when).build()
            for serial, when in revoked.items()
        ]
        builder = x509.CertificateRevocationListBuilder(self.certificate.subject, dated, self.end, [], entries)
        return builder.sign(self._key, hashes.SHA256())

    def _sign(self, builder: x509.CertificateBuilder, purpose: x509.ObjectIdentifier) -> x509.Certificate:
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        builder = builder.add_extension(issuer, critical=False)
        return builder.add_extension(x509.ExtendedKeyUsage([purpose]), critical=False).sign(self._key, hashes.SHA256())


def _draft(
    subject: x509.Name,
    issuer: x509.Name,
    key: EllipticCurvePublicKey,
    start: datetime,
    end: datetime,
    is_authority: bool = False,
) -> x509.CertificateBuilder:
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder(issuer, subject, key, x509.random_serial_number(), start, end)
        .add_extension(x509.BasicConstraints(is_authority, 0 if is_authority else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
    )


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)

"""Which key belongs to which box, and the certificates and tokens that were given out."""

import hashlib
import re
from datetime import UTC, datetime, timedelta
from typing import Literal

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec
from pydantic import BaseModel

from wayside import InputError
from wayside.protocol import identity
from wayside.protocol.topics import BOX_PATTERN
from wayside_supervisor.core import Supervisor
from wayside_supervisor.identity import revocation_list
from wayside_supervisor.identity.authority import FOLDER, Authority
from wayside_supervisor.identity.settings import IdentitySettings

_SCHEMA = """
CREATE TABLE certificates (
    serial TEXT PRIMARY KEY, box TEXT NOT NULL, key_id BLOB NOT NULL, pem BLOB NOT NULL, end_s REAL NOT NULL,
    replaced INTEGER NOT NULL
);
CREATE INDEX certificates_by_box ON certificates (box);
CREATE TABLE enrolment_tokens (box TEXT PRIMARY KEY, digest BLOB NOT NULL UNIQUE, end_s REAL NOT NULL, used_by BLOB)
"""
_CLOCK_SLACK = timedelta(hours=1)


class RefusedError(InputError):
    """A caller who has not shown a right to a certificate."""


class Holder(BaseModel):
    box: str
    state: Literal["invited", "valid", "expiring", "expired", "revoked"]
    until: datetime
    """The end of its newest certificate, or if it has none, of its token."""


class Registry:
    def __init__(self, supervisor: Supervisor, settings: IdentitySettings) -> None:
        self._supervisor, self._settings = supervisor, settings
        self._db, self._fleet, self._audit = supervisor.db, supervisor.fleet, supervisor.audit
        self._db.migrate("identity", [_SCHEMA])
        self._revoked = set(self._fleet.revoked())
        folder = supervisor.config.state_dir / FOLDER
        # A new authority in place of a lost one would lock out the fleet without saying why.
        in_use = self._db.one("SELECT 1 FROM certificates")
        self.authority = Authority(folder) if in_use else Authority.open_or_create(folder, self._now())

    def invite(self, box: str, valid: timedelta, who: str) -> identity.Token:
        """A token for this name. It cancels any earlier one."""
        if not re.fullmatch(BOX_PATTERN, box):
            raise InputError("a box's name is a letter or digit, then up to 63 letters, digits, '.', '_' or '-'")
        token = identity.Token(identity.fingerprint(self.authority.certificate))
        with self._db.transaction():
            end_s = (self._now() + valid).timestamp()
            self._db.execute(
                "REPLACE INTO enrolment_tokens VALUES (?, ?, ?, NULL)", [box, _digest(token.secret), end_s]
            )
            self._audit.record(who, "invite", box)
        return token

    def enrol(self, enrolment: identity.Enrolment) -> x509.Certificate:
        """The name passes to this key, and any earlier key loses it."""
        key = _requesting_key(enrolment.request)
        with self._db.transaction():
            token = self._db.one("SELECT * FROM enrolment_tokens WHERE digest = ?", [_digest(enrolment.secret)])
            if token is None or token["end_s"] < self._now().timestamp():
                raise RefusedError("the token is unknown, cancelled or out of date. Make another.")
            box = token["box"]
            if token["used_by"] == _key_id(key):
                # The first answer was lost on its way.
                return self._newest(box, key)
            if token["used_by"]:
                raise RefusedError(f"the token has been used. If not by you, revoke {box}.")
            self._db.execute("UPDATE enrolment_tokens SET used_by = ? WHERE box = ?", [_key_id(key), box])
            self._db.execute("UPDATE certificates SET replaced = 1 WHERE box = ?", [box])
            certificate = self._issue(box, key, "enrol")
        if self._fleet.is_revoked(box):
            self._fleet.reinstate(box)
        self.publish_revocations()
        return certificate

    def renew(self, extension: identity.Extension) -> x509.Certificate:
        """Asking again changes nothing, so a lost answer or a replayed request does no harm."""
        key = _requesting_key(extension.request)
        shown = identity.parse_certificate(extension.certificate.encode(), "the request")
        if not identity.is_issued_by(shown, self.authority.certificate) or shown.public_key() != key:
            raise RefusedError("the certificate is not from this authority, or not for the key that signed the request")
        box = identity.name_of(shown)
        with self._db.transaction():
            if self._fleet.is_revoked(box) or not re.fullmatch(BOX_PATTERN, box):
                raise RefusedError(f"{box} is revoked. Enrol it again.")
            holder = self._db.one("SELECT key_id FROM certificates WHERE box = ? AND NOT replaced", [box])
            if holder and holder["key_id"] != _key_id(key):
                raise RefusedError(f"another box has since enrolled as {box}. Enrol this one again.")
            # It may be younger than the backup that this database came from.
            self._remember(shown, key)
            newest = self._newest(box, key)
            if self._now() > newest.not_valid_after_utc + timedelta(days=self._settings.grace_days):
                raise RefusedError(f"the certificate of {box} expired too long ago to be renewed. Enrol it again.")
            return self._issue(box, key, "renew") if identity.is_due(newest, self._now()) else newest

    def revoke(self, box: str, who: str) -> None:
        if self._fleet.get(box) is None and box not in {holder.box for holder in self.holders()}:
            raise InputError(f"there is no box {box!r}")
        self._fleet.revoke(box)
        self._db.execute("DELETE FROM enrolment_tokens WHERE box = ?", [box])
        self._audit.record(who, "revoke", box)
        # The fleet's own call only logs a failure, and the caller must hear of one.
        self.publish_revocations()

    def on_revocation(self) -> None:
        """A token in the wrong hands would undo a revocation, so a newly revoked box loses its token."""
        revoked = set(self._fleet.revoked())
        self._db.execute_many("DELETE FROM enrolment_tokens WHERE box = ?", [[box] for box in revoked - self._revoked])
        self._revoked = revoked
        self.publish_revocations()

    def publish_revocations(self) -> None:
        with self._db.transaction():
            now = self._now()
            rows = self._db.rows(
                "SELECT serial, box, replaced FROM certificates WHERE end_s > ?", [(now - _CLOCK_SLACK).timestamp()]
            )
            revoked = {
                int(serial, 16): now for serial, box, replaced in rows if replaced or self._fleet.is_revoked(box)
            }
            try:
                revocation_list.refresh(self._settings.crl_file, self.authority, revoked, now)
            except OSError as error:
                raise InputError(
                    f"cannot write identity.crl_file {self._settings.crl_file}: {error.strerror}"
                ) from None

    def holders(self) -> list[Holder]:
        now_s = self._now().timestamp()
        invited = self._db.rows("SELECT box, end_s FROM enrolment_tokens WHERE used_by IS NULL AND end_s > ?", [now_s])
        found = {box: Holder(box=box, state="invited", until=_time(end_s)) for box, end_s in invited}
        for box, end_s in self._db.rows("SELECT box, MAX(end_s) FROM certificates WHERE NOT replaced GROUP BY box"):
            holder = found[box] = Holder(box=box, state="valid", until=_time(end_s))
            if self._fleet.is_revoked(box):
                holder.state = "revoked"
            elif end_s - now_s < identity.WARNING.total_seconds():
                holder.state = "expired" if end_s < now_s else "expiring"
        return [found[box] for box in sorted(found)]

    def _issue(self, box: str, key: ec.EllipticCurvePublicKey, action: str) -> x509.Certificate:
        end = self._now() + timedelta(days=self._settings.lifetime_days)
        certificate = self.authority.sign_client(box, key, self._now() - _CLOCK_SLACK, end)
        self._remember(certificate, key)
        self._audit.record(box, action, box, until=certificate.not_valid_after_utc)
        return certificate

    def _remember(self, certificate: x509.Certificate, key: ec.EllipticCurvePublicKey) -> None:
        row: list[object] = [f"{certificate.serial_number:x}", identity.name_of(certificate), _key_id(key)]
        row += [identity.certificate_pem(certificate), certificate.not_valid_after_utc.timestamp()]
        self._db.execute("INSERT OR IGNORE INTO certificates VALUES (?, ?, ?, ?, ?, 0)", row)

    def _newest(self, box: str, key: ec.EllipticCurvePublicKey) -> x509.Certificate:
        rows = self._db.rows(
            "SELECT pem FROM certificates WHERE box = ? AND key_id = ? AND NOT replaced ORDER BY end_s DESC LIMIT 1",
            [box, _key_id(key)],
        )
        return identity.parse_certificate(rows[0]["pem"], self._db.path)

    def _now(self) -> datetime:
        return _time(self._supervisor.now_ns() / 1e9)


def _requesting_key(pem: str) -> ec.EllipticCurvePublicKey:
    """Only the key is taken from a request: never a name or an extension."""
    try:
        request = x509.load_pem_x509_csr(pem.encode())
        key = request.public_key() if request.is_signature_valid else None
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        key = None
    if not isinstance(key, ec.EllipticCurvePublicKey) or not isinstance(key.curve, ec.SECP256R1):
        raise InputError("the request is not a signed PEM request for a P-256 key")
    return key


def _key_id(key: ec.EllipticCurvePublicKey) -> bytes:
    numbers = key.public_numbers()
    return _digest(f"{numbers.x:x} {numbers.y:x}")


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode()).digest()


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)

"""The file from which the broker learns whom to refuse.

The list is valid as long as the authority is, because an expired one would lock out the whole fleet.
"""

from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import cast

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey
from cryptography.hazmat.primitives.serialization import Encoding

from wayside.output.durable import write_durably
from wayside_supervisor.identity.authority import Authority

_BACKDATED = timedelta(days=2)
"""A list dated after the broker's clock would lock every box out, as an expired one would."""


def refresh(path: Path, authority: Authority, revoked: Mapping[int, datetime], now: datetime) -> None:
    """Make the file list exactly these serial numbers. It is left alone if it does, as the broker reloads on change."""
    dated = now - _BACKDATED
    current = read(path, authority)
    if current is not None and current.last_update_utc <= now:
        if {entry.serial_number for entry in current} == set(revoked):
            return
        # On a reload, OpenSSL keeps the old lists too, and goes by the one with the latest date.
        dated = max(dated, current.last_update_utc + timedelta(seconds=1))
    path.parent.mkdir(parents=True, exist_ok=True)
    write_durably(path, authority.sign_revocations(revoked, dated).public_bytes(Encoding.PEM), mode=0o644)


def read(path: Path, authority: Authority) -> x509.CertificateRevocationList | None:
    """None unless the file holds a list that this authority signed."""
    try:
        current = x509.load_pem_x509_crl(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    key = cast(EllipticCurvePublicKey, authority.certificate.public_key())
    return current if current.is_signature_valid(key) else None

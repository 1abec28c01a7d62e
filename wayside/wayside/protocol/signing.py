"""Engineers' Ed25519 keys, and the envelope around everything that they sign.

An envelope is: the 8 bytes `WAYSIGN\\n`, one byte of format, one byte for the kind of content, the 32-byte public key,
the 64-byte signature, and the body. The signature covers everything else, so one kind cannot pass for another.

The kinds are 1 for a release, 2 for a rollback order, 3 for a key order, 4 for a config order and 5 for a software
order. A release's id is the first 16 hex digits of its file's SHA-256.
"""

import base64
import binascii
import os
from collections.abc import Collection
from enum import IntEnum
from pathlib import Path

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from wayside.errors import InputError, NewerFormatError

FORMAT = 1
PASSPHRASE_VARIABLE = "WAYSIDE_KEY_PASSPHRASE"

_MAGIC = b"WAYSIGN\n"
_KEY_PREFIX = "ed25519:"
_KEY_AT, _SIGNATURE_AT, _BODY_AT = 10, 42, 106


class Content(IntEnum):
    RELEASE = 1
    ROLLBACK_ORDER = 2
    KEY_ORDER = 3
    CONFIG_ORDER = 4
    SOFTWARE_ORDER = 5


class RefusedError(InputError):
    """A release or an order that must not be used. The text starts with the kind of refusal."""


def check_public_key(text: str) -> str:
    """The key in its one written form, or a ValueError."""
    try:
        raw = base64.b64decode(text.strip().removeprefix(_KEY_PREFIX), validate=True)
    except binascii.Error:
        raw = b""
    if len(raw) != 32 or not text.strip().startswith(_KEY_PREFIX):
        raise InputError("not a public key: it looks like ed25519:..., as 'wayside release keygen' prints it")
    return _written(raw)


def public_key_of(key: Ed25519PrivateKey) -> str:
    return _written(key.public_key().public_bytes_raw())


def create_key(path: Path) -> Ed25519PrivateKey:
    """A new key in a new file that only its owner can read, encrypted if the passphrase variable is set."""
    key, passphrase = Ed25519PrivateKey.generate(), _passphrase()
    encryption = serialization.BestAvailableEncryption(passphrase) if passphrase else serialization.NoEncryption()
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return key


def load_key(path: Path) -> Ed25519PrivateKey:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    is_encrypted = b"ENCRYPTED" in data
    try:
        key = serialization.load_pem_private_key(data, _passphrase() if is_encrypted else None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        if is_encrypted:
            raise InputError(f"{path}: the key is encrypted. Put its passphrase in {PASSPHRASE_VARIABLE}.") from None
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(f"{path}: not an Ed25519 private key in PEM form. Make one with 'wayside release keygen'.")
    return key


def seal(content: Content, body: bytes, key: Ed25519PrivateKey) -> bytes:
    head = _MAGIC + bytes([FORMAT, content]) + key.public_key().public_bytes_raw()
    return head + key.sign(head + body) + body


def unseal(content: Content, data: bytes, trusted: Collection[str] | None) -> tuple[str, bytes]:
    """The signer and the body. With `trusted` None, any signer passes: that proves only that nothing was altered."""
    if not data.startswith(_MAGIC) or len(data) < _BODY_AT:
        raise RefusedError("unsigned: this is not a file that 'wayside release' has signed")
    if data[len(_MAGIC)] > FORMAT:
        raise NewerFormatError("The signed file", data[len(_MAGIC)], FORMAT)
    raw_key, body = data[_KEY_AT:_SIGNATURE_AT], data[_BODY_AT:]
    try:
        Ed25519PublicKey.from_public_bytes(raw_key).verify(data[_SIGNATURE_AT:_BODY_AT], data[:_SIGNATURE_AT] + body)
    except (InvalidSignature, ValueError):
        raise RefusedError("altered: the signature does not match the content") from None
    signer = _written(raw_key)
    if trusted is not None and signer not in trusted:
        raise RefusedError(f"wrong key: it is signed by {signer}, which is not trusted or has been revoked")
    if data[len(_MAGIC) + 1] != content:
        raise RefusedError(f"wrong kind: this signed file is not a {content.name.lower().replace('_', ' ')}")
    return signer, body


def _written(raw: bytes) -> str:
    return _KEY_PREFIX + base64.b64encode(raw).decode()


def _passphrase() -> bytes | None:
    return os.environ.get(PASSPHRASE_VARIABLE, "").encode() or None

"""The release format: one version of one criterion, as code, settings or both, and the orders that go with it.

Each is zlib-compressed JSON inside a signed envelope (`wayside.protocol.signing`). The signature is checked before
anything is decompressed.
"""

import hashlib
import importlib.metadata
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from typing import Annotated, Any, Self, TypeVar

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from packaging.requirements import Requirement
from packaging.version import Version
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from wayside._refusals import refusals
from wayside.criterion import API_VERSION
from wayside.protocol.signing import Content, RefusedError, check_public_key, seal, unseal
from wayside.protocol.wire import AGENT, Label, Text

MAX_RELEASE_BYTES = 4 * 1024 * 1024
MAX_UNPACKED_BYTES = 16 * 1024 * 1024
MAX_FILES = 256


def _ordered_version(text: str) -> str:
    Version(text)
    return text


def _requirement(text: str) -> str:
    Requirement(text)
    return text


VersionText = Annotated[Label, AfterValidator(_ordered_version)]
PublicKey = Annotated[str, AfterValidator(check_public_key)]


class _Signed(BaseModel):
    model_config = ConfigDict(strict=True, ser_json_bytes="base64", val_json_bytes="base64", allow_inf_nan=False)


class Manifest(_Signed):
    name: Label
    version: VersionText
    signal: Label
    api: int = API_VERSION
    entry: str | None = None
    """The file to load, or "." for the folder as a package. None means the box's own criterion of this name."""
    requires: Annotated[list[Annotated[Text, AfterValidator(_requirement)]], Field(max_length=64)] = []
    settings: dict[str, Any] = {}
    box_settings: dict[Label, dict[str, Any]] = {}
    """For each box, settings that replace those above. They stay through later releases that do not name them."""
    box_resets: Annotated[dict[Label, list[str]], Field(exclude_if=lambda resets: not resets)] = {}
    """For each box, settings of its own from earlier releases that end here."""
    compare_with: Label | None = None
    """The criterion that a shadow is compared with, if not the active version of this one."""
    files: Annotated[dict[str, bytes], Field(max_length=MAX_FILES)] = {}

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.name == AGENT:
            raise ValueError(f"the name {AGENT!r} is reserved")
        if self.entry not in (None, ".", *self.files):
            raise ValueError("its entry file is missing")
        return self


class RollbackOrder(_Signed):
    """Lets boxes take an older release. It is void on a box that has run a version after `newest`."""

    release: Label
    newest: VersionText


class KeyOrder(_Signed):
    """Changes whom the boxes trust. A revoked key can never be added again."""

    add: Annotated[list[PublicKey], Field(max_length=16)] = []
    revoke: Annotated[list[PublicKey], Field(max_length=16)] = []


_CONTENT = {Manifest: Content.RELEASE, RollbackOrder: Content.ROLLBACK_ORDER, KeyOrder: Content.KEY_ORDER}
Document = TypeVar("Document", Manifest, RollbackOrder, KeyOrder)


@dataclass(frozen=True)
class Release:
    """A release whose signature and paths have been checked."""

    id: str
    signer: str
    manifest: Manifest


def release_id(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def sign(document: Manifest | RollbackOrder | KeyOrder, key: Ed25519PrivateKey) -> bytes:
    """The file's bytes. The same content and key always give the same file."""
    return seal(_CONTENT[type(document)], zlib.compress(document.model_dump_json().encode(), 9), key)


def verify(model: type[Document], data: bytes, trusted: Collection[str] | None) -> tuple[str, Document]:
    """The signer and the content, or a RefusedError."""
    if len(data) > MAX_RELEASE_BYTES:
        raise RefusedError(f"oversized: it has {len(data)} bytes, and the limit is {MAX_RELEASE_BYTES}")
    signer, body = unseal(_CONTENT[model], data, trusted)
    inflater = zlib.decompressobj()
    try:
        text = inflater.decompress(body, MAX_UNPACKED_BYTES)
        if inflater.unconsumed_tail:
            raise RefusedError(f"oversized: it unpacks to more than {MAX_UNPACKED_BYTES} bytes")
        return signer, model.model_validate_json(text)
    except zlib.error as error:
        raise RefusedError(f"malformed: {error}") from None
    except ValidationError as error:
        raise RefusedError(f"malformed: {refusals(error.errors(include_input=False)[:20])[0].text[:700]}") from None


def open_release(data: bytes, trusted: Collection[str] | None) -> Release:
    signer, manifest = verify(Manifest, data, trusted)
    for path in manifest.files:
        parts = path.split("/")
        if any(part in ("", ".", "..") for part in parts) or "\\" in path or not path.isprintable():
            raise RefusedError(f"unsafe path: {path[:200]!r} leaves the release's folder")
        if len(path.encode()) > 200 or any("/".join(parts[:end]) in manifest.files for end in range(1, len(parts))):
            raise RefusedError(f"unsafe path: {path[:200]!r} is too long, or lies inside a file")
    return Release(release_id(data), signer, manifest)


def check_runs_here(manifest: Manifest) -> None:
    """Refuse a release that needs another API or a package that is not installed."""
    if manifest.api != API_VERSION:
        raise RefusedError(f"incompatible: it is built for criterion API {manifest.api}, and this is {API_VERSION}")
    for requirement in map(Requirement, manifest.requires):
        try:
            installed = importlib.metadata.version(requirement.name)
        except importlib.metadata.PackageNotFoundError:
            raise RefusedError(f"missing dependency: {requirement.name} is not installed") from None
        if not requirement.specifier.contains(installed, prereleases=True):
            raise RefusedError(f"missing dependency: it needs {requirement}, and {installed} is installed")


def is_older(version: str, than: str) -> bool:
    return Version(version) < Version(than)

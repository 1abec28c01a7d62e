"""What a box has decided about releases and keys. It is one file, replaced whole, so a power cut leaves one whole
version of it."""

import json
import logging
from pathlib import Path

from pydantic import BaseModel, ValidationError

from wayside import InputError
from wayside.errors import NewerFormatError
from wayside.protocol.desired import KEPT_RELEASES, Desired
from wayside.protocol.release import KeyOrder, Release, RollbackOrder, is_older, release_id, verify
from wayside.protocol.signing import RefusedError
from wayside.protocol.wire import Refusal

log = logging.getLogger(__name__)

FORMAT = 1


class Kept(BaseModel):
    release: str
    version: str
    newest_before: str | None


class History(BaseModel):
    """One criterion's releases on this box."""

    kept: list[Kept] = []
    """Those that have run here and that it may go back to, the latest last."""
    newest: str | None = None
    """The highest version that has run here without failing."""

    def check_age(self, release: Release, still_wanted: set[str], order: RollbackOrder | None) -> None:
        """Withdrawing a release may uncover one that ran before it. Any other step back needs a signature."""
        version = release.manifest.version
        if self.newest is None or not is_older(version, self.newest):
            return
        is_covered = any(kept.release in still_wanted and is_older(version, kept.version) for kept in self.kept)
        if any(kept.release == release.id for kept in self.kept) and not is_covered:
            return
        if order is None or order.release != release.id:
            raise RefusedError(
                f"older: this box has run {self.newest}, and going back to {version} needs a signed order"
            )
        if is_older(order.newest, self.newest):
            raise RefusedError(f"older: the signed order was made before {self.newest}, which this box has run")

    def note_running(self, release: str, version: str, still_wanted: set[str]) -> None:
        if self.kept and self.kept[-1].release == release:
            return
        earlier = [kept for kept in self.kept if kept.release in still_wanted - {release}]
        self.kept = [*earlier, Kept(release=release, version=version, newest_before=self.newest)][-KEPT_RELEASES:]
        if self.newest is None or is_older(self.newest, version):
            self.newest = version

    def note_failed(self, release: str) -> None:
        if self.kept and self.kept[-1].release == release:
            self.newest = self.kept.pop().newest_before


class Ledger(BaseModel):
    format: int = FORMAT
    desired: Desired = Desired(generation=0)
    histories: dict[str, History] = {}
    failures: list[Refusal] = []
    """Releases that failed here, which are not tried again after a restart."""
    added_keys: list[str] = []
    revoked_keys: list[str] = []
    key_orders: list[str] = []
    """The digests of those that have been applied."""

    @classmethod
    def load(cls, path: Path) -> "Ledger":
        try:
            data = path.read_bytes()
            found = json.loads(data)["format"]
            if isinstance(found, int) and found > FORMAT:
                raise NewerFormatError(path, found, FORMAT)
            return cls.model_validate_json(data)
        except FileNotFoundError:
            return cls()
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, ValidationError):
            log.error("%s is damaged, and is set aside. The supervisor will state the releases again.", path)
            path.replace(path.with_suffix(".damaged"))
            return cls()

    def trusted(self, configured: list[str]) -> set[str]:
        return {*configured, *self.added_keys} - set(self.revoked_keys)

    def apply_key_orders(self, configured: list[str]) -> list[str]:
        """Apply the new ones, each on the authority of a key that is trusted by then. Gives the causes of refusals."""
        refusals = []
        for data in self.desired.key_orders:
            if release_id(data) in self.key_orders:
                continue
            trusted = self.trusted(configured)
            try:
                _, order = verify(KeyOrder, data, trusted)
                if not (trusted | set(order.add)) - {*order.revoke, *self.revoked_keys}:
                    raise RefusedError("it would leave no key to trust")
            except InputError as error:
                refusals.append(f"Key order {release_id(data)} was refused: {error}")
                continue
            self.added_keys += order.add
            self.revoked_keys += order.revoke
            self.key_orders.append(release_id(data))
        return refusals

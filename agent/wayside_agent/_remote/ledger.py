"""Which config orders and which software a box runs. It is one file, replaced whole, so each change is one step.

The software that was installed by hand reads it at every start, for the life of the box. So its fields never change
their meaning, and those that a reader does not know are kept.
"""

import json
import logging
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, ValidationError

from wayside.errors import NewerFormatError
from wayside.output.durable import write_durably
from wayside.protocol.wire import MAX_TEXT

log = logging.getLogger(__name__)

FORMAT = 1
_OUTCOMES_KEPT = 16


class _Stored(BaseModel):
    model_config = ConfigDict(extra="allow", ser_json_bytes="base64", val_json_bytes="base64")


class Applied(_Stored):
    signed: bytes
    replaced: dict[str, str]
    """For each key that it sets, a digest of what the file said then. A later edit of the file wins."""


class Trial(_Stored):
    order: str
    trial_s: float
    software: str | None = None
    """The build on trial. With none, it is a config order."""
    excused: list[str] = []
    """The sources and criteria that did not work before either."""
    releases: list[str] = []
    """The releases that ran before, as `source/criterion/release`."""
    starts: int = 0


class Decision(_Stored):
    order: str
    state: str
    cause: str = ""


class Upgrade(_Stored):
    order: str
    build: str


class Ledger(_Stored):
    format: int = FORMAT
    installed: str = ""
    """The folder of the software that was installed by hand. A new install supersedes the upgrades."""
    software: list[Upgrade] = []
    """The upgrade in use, then the one before it."""
    starts: int = 0
    """Starts of that upgrade since it last came up."""
    config: list[Applied] = []
    trial: Trial | None = None
    issued_ns: dict[str, int] = {}
    """Of the last order of each kind that was tried."""
    decisions: list[Decision] = []

    @classmethod
    def load(cls, state_dir: Path) -> Self:
        path = folder_in(state_dir) / "ledger.json"
        try:
            data = path.read_bytes()
            found = json.loads(data)["format"]
            if isinstance(found, int) and found > FORMAT:
                raise NewerFormatError(path, found, FORMAT)
            return cls.model_validate_json(data)
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            return cls()
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, ValidationError):
            log.error("%s is damaged, so the box runs its own config file and the software that was installed", path)
            return cls()

    def save(self, state_dir: Path) -> None:
        folder_in(state_dir).mkdir(exist_ok=True)
        write_durably(folder_in(state_dir) / "ledger.json", self.model_dump_json().encode())

    def decide(self, order: str, state: str, cause: str = "") -> None:
        others = [one for one in self.decisions if one.order != order]
        self.decisions = [*others, Decision(order=order, state=state, cause=cause[: MAX_TEXT // 4])][-_OUTCOMES_KEPT:]


def folder_in(state_dir: Path) -> Path:
    return state_dir / "remote"


def software_in(state_dir: Path) -> Path:
    return state_dir / "software"


def candidate_in(state_dir: Path) -> Path:
    """The config order that is being checked or tried."""
    return folder_in(state_dir) / "candidate.order"

"""What criteria have learnt, kept across restarts."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path

from wayside.output.durable import write_durably
from wayside_agent.workers.protocol import Version
from wayside_criteria.registry import BUILT_IN

log = logging.getLogger(__name__)

_HEADER = "wayside-state 1\n"


class Memory:
    """One file for each source and criterion. Code of another version does not get it, unless it is built in."""

    def __init__(self, folder: Path, in_background: Callable[[Callable[[], None]], Future[None]]) -> None:
        self._folder, self._in_background = folder, in_background
        self._states: dict[Path, str] = {}
        self._newer: set[Path] = set()
        folder.mkdir(exist_ok=True)

    def recall(self, source: str, version: Version, shadow: bool) -> str | None:
        """A shadow starts from what the active version has learnt, until it has learnt for itself."""
        own = self._read(self._path(source, version, shadow))
        if own is None and shadow and version.use in BUILT_IN:
            # Older software ran one shadow of a criterion, and kept its state here.
            own = self._read(self._folder / f"{source}@{version.name}@shadow.state")
        return self.recall(source, version, shadow=False) if own is None and shadow else own

    def keep(self, source: str, version: Version, shadow: bool, state: str) -> None:
        path = self._path(source, version, shadow)
        if state != "null" and state != self._read(path) and path not in self._newer:
            self._states[path] = state
            self._in_background(lambda: write_durably(path, (_HEADER + state).encode()))

    def write_again(self) -> None:
        self._folder.mkdir(exist_ok=True)
        for path, state in self._states.items():
            self._in_background(partial(write_durably, path, (_HEADER + state).encode()))

    def _path(self, source: str, version: Version, shadow: bool) -> Path:
        code = version.name if version.use in BUILT_IN and not shadow else f"{version.name}@{version.version}"
        return self._folder / f"{source}@{code}{'@shadow' * shadow}.state"

    def _read(self, path: Path) -> str | None:
        if path not in self._states and path not in self._newer:
            try:
                text = path.read_text(encoding="utf-8")
            except (OSError, UnicodeDecodeError):
                return None
            if text.startswith(_HEADER):
                self._states[path] = text.removeprefix(_HEADER)
            elif text.startswith(_HEADER.split()[0]):
                log.warning("%s is from a newer version of Wayside. It is left untouched, and not used.", path)
                self._newer.add(path)
        return self._states.get(path)

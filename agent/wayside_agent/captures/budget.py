"""The daily budget of bytes for captures and upgrades, which a restart does not reset."""

import logging
import threading
from collections.abc import Callable
from pathlib import Path

from pydantic import BaseModel, NonNegativeInt, ValidationError

from wayside.output.durable import write_durably
from wayside_agent.captures.settings import CaptureSettings

log = logging.getLogger(__name__)

_DAY_NS = 86_400 * 10**9
_CREDIT_BYTES = 256 * 1024


class _Spent(BaseModel):
    format: int = 1
    day: int
    total: NonNegativeInt = 0
    automatic: NonNegativeInt = 0


class Budget:
    """The file is written ahead of the spending, so a power cut can waste a little budget but never add to it."""

    def __init__(self, path: Path, settings: CaptureSettings, utc_ns: Callable[[], int]) -> None:
        self._path, self._settings, self._utc_ns = path, settings, utc_ns
        try:
            self._spent = _Spent.model_validate_json(path.read_bytes())
        except (OSError, ValidationError):
            self._spent = _Spent(day=0)
        self._saved = self._spent.model_copy()
        self._is_newer = self._spent.format > 1
        self._lock = threading.Lock()

    @property
    def spent_today(self) -> int:
        return self._today().total

    def left(self, automatic: bool) -> int:
        spent, settings = self._today(), self._settings
        left = settings.daily_mb * 1e6 - spent.total
        return int(min(left, settings.automatic_daily_mb * 1e6 - spent.automatic) if automatic else left)

    def spend(self, size: int, automatic: bool) -> None:
        with self._lock:
            spent = self._spent = self._today()
            spent.total += size
            spent.automatic += size * automatic
            saved = self._saved
            if spent.day != saved.day or spent.total > saved.total or spent.automatic > saved.automatic:
                ahead = {"total": spent.total + _CREDIT_BYTES, "automatic": spent.automatic + _CREDIT_BYTES * automatic}
                self._save(spent.model_copy(update=ahead))

    def settle(self) -> None:
        """Hand back the credit that was not used."""
        with self._lock:
            if self._saved != self._spent:
                self._save(self._spent.model_copy())

    def _today(self) -> _Spent:
        day = self._utc_ns() // _DAY_NS
        return self._spent if day == self._spent.day else _Spent(day=day)

    def _save(self, spent: _Spent) -> None:
        self._saved = spent
        try:
            if not self._is_newer:
                write_durably(self._path, spent.model_dump_json().encode())
        except OSError as error:
            log.warning("%s cannot be written: %s", self._path, error.strerror)

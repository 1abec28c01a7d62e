"""Back-testing an uploaded release on the stored captures. Its code runs only in the sandbox that boxes use.

Where the kernel cannot enforce the sandbox, nothing is run and the release fails. The incumbent is the fleet's
release of the same name (or of `compare_with`), or else that built-in criterion with each site's settings. Neither
side starts from a learnt state.
"""

import logging
import queue
import threading
from typing import Literal

from fastapi import FastAPI, HTTPException
from pydantic import BaseModel

from wayside import InputError, WaysideError
from wayside.captures.file import Capture
from wayside.captures.labels import CLEAR
from wayside.family import criteria
from wayside.protocol.release import Release, check_runs_here, open_release
from wayside_lab.backtest.releases import Score, require_sandbox, try_release, without_repeats
from wayside_supervisor.accounts import auth
from wayside_supervisor.captures.library import Library
from wayside_supervisor.captures.settings import BacktestSettings
from wayside_supervisor.core import Supervisor
from wayside_supervisor.rollouts.store import ReleaseStore

log = logging.getLogger(__name__)

_MOST_FALSELY_ACTIVE = 0.01
_MIGRATIONS = ["CREATE TABLE backtests (release TEXT PRIMARY KEY, report TEXT NOT NULL)"]


class Report(BaseModel):
    release: str
    state: Literal["running", "passed", "failed"]
    reasons: list[str] = []
    """Why it failed."""
    remarks: list[str] = []
    """What was not scored."""
    captures: int = 0
    label: str = ""
    detects: str = ""
    candidate: Score | None = None
    incumbent: Score | None = None
    incumbent_name: str = ""


class Backtests:
    """One runs at a time. A release's newest report is the one that counts."""

    def __init__(self, supervisor: Supervisor, releases: ReleaseStore, library: Library) -> None:
        self._supervisor, self._db, self._releases, self._library = supervisor, supervisor.db, releases, library
        self._settings = supervisor.config.backtest
        self._waiting: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._db.migrate("backtests", _MIGRATIONS)
        for row in self._db.rows("SELECT release FROM backtests WHERE json_extract(report, '$.state') = 'running'"):
            self._waiting.put(row["release"])
        supervisor.every(0, self._run_one)
        supervisor.on_stop(self._stopping.set)

    def start(self, release_id: str) -> Report:
        running = Report(release=release_id, state="running")
        with self._db.transaction():
            if self.report(release_id) == running:
                return running
            self._keep(running)
        self._waiting.put(release_id)
        return running

    def report(self, release_id: str) -> Report | None:
        row = self._db.one("SELECT report FROM backtests WHERE release = ?", [release_id])
        return Report.model_validate_json(row["report"]) if row else None

    def passed(self, release_id: str) -> bool:
        report = self.report(release_id)
        return report is not None and report.state == "passed"

    def _keep(self, report: Report) -> None:
        self._db.execute("REPLACE INTO backtests VALUES (?, ?)", [report.release, report.model_dump_json()])

    def _run_one(self) -> None:
        try:
            release_id = self._waiting.get(timeout=0.2)
        except queue.Empty:
            return
        try:
            report = self._test(release_id)
        except Exception as error:
            if not isinstance(error, WaysideError):
                log.exception("the back-test of %s broke down", release_id)
            report = Report(release=release_id, state="failed", reasons=[str(error)])
        if not self._stopping.is_set():
            self._keep(report)
            self._supervisor.audit.record("supervisor", f"back-test {report.state}", release_id, reasons=report.reasons)

    def _test(self, release_id: str) -> Report:
        require_sandbox(self._supervisor.config.state_dir)
        release = self._open(release_id)
        check_runs_here(release.manifest)
        captures = self._captures(release.manifest.signal)
        rival = release.manifest.compare_with or release.manifest.name
        trial = try_release(release, self._incumbent(rival, release_id), captures, self._settings.label, self._stopping)
        reasons = trial.errors[:5] or shortcomings(trial.candidate, trial.incumbent, self._settings)
        return Report(
            release=release_id,
            state="failed" if reasons else "passed",
            reasons=reasons,
            remarks=list(trial.remarks),
            captures=len(captures),
            label=trial.label,
            detects=trial.detects,
            candidate=trial.candidate,
            incumbent=trial.incumbent,
            incumbent_name=rival if trial.incumbent else "",
        )

    def _open(self, release_id: str) -> Release:
        return open_release(self._releases.file(release_id) or b"", trusted=None)

    def _incumbent(self, name: str, but: str) -> Release | str | None:
        """The release of that name on the fleet, or else the built-in criterion."""
        for push in self._releases.live_pushes():
            if push.stage == "fleet" and push.name == name and push.release != but:
                return self._open(push.release)
        return name if name in criteria() else None

    def _captures(self, signal: str) -> list[Capture]:
        settings = self._settings
        entries = self._library.search(
            signal=signal, labelled=True, reviewed=settings.reviewed_only, limit=settings.most_captures
        )
        captures = without_repeats([self._library.open(entry) for entry in entries])
        if not captures:
            raise InputError(f"there is no labelled {signal} capture to test it on")
        return captures


def shortcomings(score: Score, incumbent: Score | None, settings: BacktestSettings) -> list[str]:
    """Why a release with this score does not pass."""
    cases, reasons = score.hits + score.misses, []
    if cases < settings.least_cases:
        reasons.append(
            f"the captures have {cases} intervals to detect, and backtest.least_cases is {settings.least_cases}"
        )
    if incumbent and incumbent.hits:
        if score.hits < incumbent.hits:
            reasons.append(f"it detects {score.hits} of {cases}, and the incumbent {incumbent.hits}")
    elif score.hits < settings.least_hit_rate * cases:
        reasons.append(
            f"it detects {score.hits} of {cases}, and backtest.least_hit_rate is {settings.least_hit_rate:g}"
        )
    if score.falsely_active_share is None:
        return [*reasons, f"no time is labelled {CLEAR}, so false alarms cannot be counted"]
    allowed = max(settings.most_false_alarms_per_hour * score.judged_hours, incumbent.false_alarms if incumbent else 0)
    if score.false_alarms > allowed:
        reasons.append(f"it raises {score.false_alarms} false alarms where {int(allowed)} are allowed")
    if score.falsely_active_share > max(_MOST_FALSELY_ACTIVE, (incumbent and incumbent.falsely_active_share) or 0):
        reasons.append(f"it is active for {score.falsely_active_share:.0%} of the time labelled {CLEAR}")
    return reasons


def install(supervisor: Supervisor, app: FastAPI) -> None:
    rollouts = app.state.rollouts
    backtests = app.state.backtests = Backtests(supervisor, rollouts.store, app.state.captures)
    rollouts.backtest_passed = backtests.passed

    @app.post("/api/backtests/{release}", tags=["releases"])
    def start_backtest(release: str, who: auth.Operator) -> Report:
        if rollouts.store.get(release) is None:
            raise HTTPException(404, "there is no such release")
        supervisor.audit.record(who, "back-test", release)
        return backtests.start(release)

    @app.get("/api/backtests/{release}", tags=["releases"])
    def show_backtest(release: str, _: auth.Viewer) -> Report:
        report = backtests.report(release)
        if report is None:
            raise HTTPException(404, "this release has not been back-tested")
        return report

"""Back-testing an uploaded release on the stored captures. Its code runs only in the sandbox that boxes use."""

import logging
import queue
import tempfile
import threading
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Literal

from fastapi import FastAPI, HTTPException
from pydantic import BaseModel

from wayside import InputError, WaysideError
from wayside.capture_file import Capture
from wayside.capture_labels import CLEAR
from wayside.release import Release, check_runs_here, open_release
from wayside_agent import sandbox
from wayside_agent.backtest.corpus import without_repeats
from wayside_agent.backtest.detection import Detection
from wayside_agent.backtest.replay import Outcome, Run, is_built_in, play
from wayside_agent.backtest.scoring import Marks, Question, Score, likely_label
from wayside_agent.sandboxed import SandboxedEngine
from wayside_agent.updates.shelf import unpack
from wayside_agent.updates.versions import version_of
from wayside_agent.workers.protocol import Version
from wayside_agent.workers.zygote import Zygote
from wayside_supervisor import auth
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
        if faults := sandbox.missing_protections() + sandbox.exposures(self._supervisor.config.state_dir):
            raise InputError(f"this machine cannot contain released code, so it was not run. {' '.join(faults)}")
        release = self._open(release_id)
        check_runs_here(release.manifest)
        captures = self._captures(release.manifest.signal)
        rival = release.manifest.compare_with or release.manifest.name
        with closing(Zygote()) as zygote:
            candidate = self._outcomes(zygote, release, captures)
            incumbent = self._incumbent(rival, release_id)
            theirs = self._outcomes(zygote, incumbent, captures) if incumbent else None
        headers = [capture.header for capture in captures]
        names = {label.name for header in headers for label in header.labels}
        question = Question(self._settings.label or likely_label(names - {CLEAR}, candidate))

        def marks(outcomes: list[Outcome]) -> Marks:
            detection = Detection.guess((event for one in outcomes for event in one.events), question.label)
            return Marks.of(headers, outcomes, detection, question)

        own, other = marks(candidate), marks(theirs).score if theirs and not all(o.error for o in theirs) else None
        errors = [
            f"it failed on capture {c.path.stem}: {o.error}"
            for c, o in zip(captures, candidate, strict=True)
            if o.error
        ]
        reasons = errors[:5] or shortcomings(own.score, other, self._settings)
        return Report(
            release=release_id,
            state="failed" if reasons else "passed",
            reasons=reasons,
            captures=len(captures),
            label=question.label,
            detects=str(own.detection),
            candidate=own.score,
            incumbent=other,
            incumbent_name=rival if other else "",
        )

    def _open(self, release_id: str) -> Release:
        return open_release(self._releases.file(release_id) or b"", trusted=None)

    def _incumbent(self, name: str, but: str) -> Release | str | None:
        """The release of that name on the fleet, or else the built-in criterion."""
        for push in self._releases.live_pushes():
            if push.stage == "fleet" and push.name == name and push.release != but:
                return self._open(push.release)
        return name if is_built_in(name) else None

    def _captures(self, signal: str) -> list[Capture]:
        settings = self._settings
        entries = self._library.search(
            signal=signal, labelled=True, reviewed=settings.reviewed_only, limit=settings.most_captures
        )
        captures = without_repeats([self._library.open(entry) for entry in entries])
        if not captures:
            raise InputError(f"there is no labelled {signal} capture to test it on")
        return captures

    def _outcomes(self, zygote: Zygote, subject: Release | str, captures: Sequence[Capture]) -> list[Outcome]:
        outcomes: list[Outcome] = []
        with tempfile.TemporaryDirectory(prefix="wayside-backtest-") as scratch:
            folder = Path(scratch, "release")
            if isinstance(subject, Release):
                unpack(subject, folder)
            for capture in captures:
                if self._stopping.is_set():
                    raise WaysideError("the supervisor stopped")
                origin = capture.header.origin
                if isinstance(subject, Release):
                    version = version_of(subject, folder, origin.box)
                else:
                    version = Version(subject, "built-in", subject, scratch, release="built-in")
                # Merged here, because `version_of` would let the code read any file that a capture's settings name.
                version = replace(version, settings={**origin.settings.get(version.name, {}), **version.settings})
                outcomes.append(_in_sandbox(zygote, version, capture))
        return outcomes


def _in_sandbox(zygote: Zygote, version: Version, capture: Capture) -> Outcome:
    with ExitStack() as stack:
        try:
            engine = stack.enter_context(SandboxedEngine(zygote, version, capture.stream))
        except WaysideError as error:
            return Outcome(error=str(error))
        return play(capture, [Run(lambda: engine, tuple(engine.series))])[0]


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

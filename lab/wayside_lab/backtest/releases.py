"""Back-testing a signed release in the sandbox that boxes use. It is all of the lab that the supervisor imports."""

import tempfile
import threading
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path

from wayside import InputError, WaysideError
from wayside.captures.file import Capture
from wayside.captures.labels import CLEAR
from wayside.protocol.release import Release
from wayside_agent import sandbox
from wayside_agent.updates.shelf import unpack
from wayside_agent.updates.versions import version_of
from wayside_agent.workers.protocol import Version
from wayside_agent.workers.zygote import Zygote
from wayside_lab.backtest.corpus import without_repeats
from wayside_lab.backtest.detection import Detection
from wayside_lab.backtest.replay import Outcome, Run, play
from wayside_lab.backtest.sandboxed import SandboxedEngine
from wayside_lab.backtest.scoring import Marks, Question, Score, Unlabelled, label_to_score

__all__ = ["Score", "Trial", "require_sandbox", "try_release", "without_repeats"]


@dataclass(frozen=True)
class Trial:
    label: str
    detects: str
    candidate: Score
    incumbent: Score | None
    errors: list[str]
    """A sentence for each capture on which the candidate failed."""
    remarks: Sequence[str] = ()
    """What was not scored."""


def require_sandbox(secrets: Path) -> None:
    if faults := sandbox.missing_protections() + sandbox.exposures(secrets):
        raise InputError(f"this machine cannot contain released code, so it was not run. {' '.join(faults)}")


def try_release(
    release: Release,
    incumbent: Release | str | None,
    captures: Sequence[Capture],
    label: str | None,
    stopping: threading.Event,
) -> Trial:
    """The incumbent is another release, or a built-in criterion's name. With no label, the likeliest is scored."""
    with closing(Zygote()) as zygote:
        candidate = _outcomes(zygote, release, captures, stopping)
        theirs = _outcomes(zygote, incumbent, captures, stopping) if incumbent else None
    headers = [capture.header for capture in captures]
    question = Question(label or label_to_score(headers, CLEAR, candidate))

    def marks(outcomes: list[Outcome]) -> Marks:
        detection = Detection.guess((event for one in outcomes for event in one.events), question.label)
        return Marks.of(headers, outcomes, detection, question)

    own, other = marks(candidate), marks(theirs).score if theirs and not all(o.error for o in theirs) else None
    errors = [
        f"it failed on capture {c.path.stem}: {o.error}" for c, o in zip(captures, candidate, strict=True) if o.error
    ]
    return Trial(
        question.label, str(own.detection), own.score, other, errors, Unlabelled.of(headers, question).remarks()
    )


def _outcomes(
    zygote: Zygote, subject: Release | str, captures: Sequence[Capture], stopping: threading.Event
) -> list[Outcome]:
    outcomes: list[Outcome] = []
    with tempfile.TemporaryDirectory(prefix="wayside-backtest-") as scratch:
        folder = Path(scratch, "release")
        if isinstance(subject, Release):
            unpack(subject, folder)
        for capture in captures:
            if stopping.is_set():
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

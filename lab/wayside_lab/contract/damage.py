"""Checks on damaged input. The rule is that unknown is not clear, and that the criterion recovers by itself."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from wayside import Block, Gap, Result
from wayside_lab.contract.results import require_sound
from wayside_lab.contract.streaming import require_same_when_cut
from wayside_lab.contract.subject import ContractError, Subject, describe

NOTICE_S = 3.0
"""The time that a criterion has to notice a dead input."""
_OVERDRIVE = 1.5


def survives_a_gap(subject: Subject) -> None:
    """In a gap its states are unknown, and it recovers."""
    _survives(subject, None, "in a gap")


def survives_nan(subject: Subject) -> None:
    """NaN and infinity never reach a result, make its states unknown, and do not stick."""
    _survives(subject, np.nan, f"after {NOTICE_S:g} s of NaN")
    samples = subject.recording.samples.copy()
    for share, value in ((0.23, np.nan), (0.41, np.inf), (0.59, -np.inf)):
        samples[int(share * len(samples)), int(share * samples.shape[1])] = value
    spotted = [replace(subject.recording, samples=samples)]
    with np.errstate(all="ignore"):
        results = subject.run(spotted)
        require_sound(subject, results, "with single samples of NaN and infinity")
        require_same_when_cut(subject, spotted, results, "with single samples of NaN and infinity")


def survives_silence(subject: Subject) -> None:
    """A dead input of exact zeros is never clear, from the start or later, and it recovers."""
    _survives(subject, 0.0, f"after {NOTICE_S:g} s of silence")
    dead = list(_flat(subject, 0, _notice(subject), 0.0))
    results = subject.run([*dead, *_replayed(subject, dead[-1].end_sample, subject.block_size)])
    require_sound(subject, results, "on an input that is dead from the start")
    _require_not_clear(_held(results, dead[-1].end_sample - 1), "on an input that is dead from the start")


def survives_clipping(subject: Subject) -> None:
    """Clipping makes harmonics that are not on the track: it raises no alarm but one that names it."""
    length = len(subject.recording)
    peaks = np.abs(np.nan_to_num(subject.recording.samples)).max(axis=0)
    limits = np.where(peaks > 0, 1.05 * peaks, 1).astype(np.float32)
    loud = subject.recording.samples * np.float32(_OVERDRIVE)

    def overdriven(full_scale: Iterable[float]) -> tuple[Subject, list[Block]]:
        converter = subject.with_full_scale(tuple(map(float, full_scale)))
        limit = np.array(converter.stream.full_scale, dtype=np.float32)
        second = replace(converter.recording, samples=np.clip(loud, -limit, limit), first_sample=length)
        return converter, [converter.recording, second]

    roomy, items = overdriven(2 * _OVERDRIVE * limits)
    expected = {(result.kind, result.channel) for result in _raised(roomy.run(items), length)}
    clipping, items = overdriven(limits)
    results = clipping.run(items)
    require_sound(subject, results, "on a clipped input")
    for result in _raised(results, length):
        names_it = "clip" in f"{result.kind} {result.fields}".lower() or _admits_doubt(result)
        if (result.kind, result.channel) not in expected and not names_it:
            raise ContractError(
                f"clipping alone raised the alarm {describe(result)}. Leave out windows with block.clipped set."
            )


def _survives(subject: Subject, value: float | None, when: str) -> None:
    """Play a part of the recording, then the outage (a gap if `value` is None), then at least the whole of it."""
    length = len(subject.recording)
    start = length * 5 // 11
    stop = start + _notice(subject)
    outage = [Gap(start, "a test")] if value is None else _flat(subject, start, stop, value)
    items: list[Block | Gap] = [subject.recording.cut(0, start), *outage, *_replayed(subject, stop, length)]
    with np.errstate(all="ignore"):
        results = subject.run(items)
        require_sound(subject, results, when)
        held = _held(results, stop - 1)
        _require_not_clear(held, when)
        # With no signal at all, "occupied" or an alarm is a fair reading too.
        warns = value == 0 and any(r.fields.get("active") or r.fields.get("state") == "occupied" for r in held)
        if held and not warns and not any(map(_admits_doubt, held)):
            raise ContractError(
                f"{when}, {describe(held[0])} still stands, and nothing says that the criterion cannot judge. "
                'Give a result with the field state="unknown".'
            )
        _require_recovery(subject, [result for result in results if result.sample >= stop], held, when)
        require_same_when_cut(subject, items, results, when)


def _require_not_clear(held: list[Result], when: str) -> None:
    for result in held:
        if result.fields.get("state") == "clear":
            raise ContractError(f"{when}, {describe(result)} says clear. It must be unknown.")


def _require_recovery(subject: Subject, later: list[Result], held: list[Result], when: str) -> None:
    """Routine measurements come back, and a state that is known on the clean recording is known again."""

    def signs_of_life(results: list[Result]) -> set[tuple[str, int | None]]:
        return {
            (result.kind, result.channel)
            for result in results
            if (result.kind in subject.criterion.series and any(v is not None for v in result.fields.values()))
            or ((result.kind, result.channel) in doubted and not _admits_doubt(result))
        }

    doubted = {(result.kind, result.channel) for result in held if _admits_doubt(result)}
    lost = {kind for kind, _ in signs_of_life(subject.clean_results) - signs_of_life(later)}
    if lost:
        raise ContractError(f"{when}, and then good samples again, {min(lost)!r} never came back")


def _notice(subject: Subject) -> int:
    return max(2, round(NOTICE_S * subject.stream.rate_hz))


def _replayed(subject: Subject, start: int, count: int) -> Iterator[Block]:
    """Samples `start` to `start + count` of the recording played in a loop."""
    length, stop = len(subject.recording), start + count
    for lap in range(start // length * length, stop, length):
        yield subject.recording.moved_to(lap).cut(max(0, start - lap), stop - lap)


def _flat(subject: Subject, start: int, stop: int, value: float) -> Iterator[Block]:
    for block in _replayed(subject, start, stop - start):
        yield replace(block, samples=np.full_like(block.samples, value))


def _held(results: list[Result], sample: int) -> list[Result]:
    """The states and alarms that stand at that sample."""
    states = sorted((r for r in results if r.is_state and r.sample <= sample), key=lambda result: result.sample)
    return list({(r.kind, r.channel, str(r.fields.get("id"))): r for r in states}.values())


def _raised(results: list[Result], start: int) -> list[Result]:
    return [result for result in results if result.fields.get("active") and result.sample >= start]


def _admits_doubt(result: Result) -> bool:
    return result.fields.get("state") == "unknown" or (result.kind == "degraded" and bool(result.fields.get("active")))

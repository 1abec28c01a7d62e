"""Checks that results follow from the samples alone: not from the cuts, the starting index or a restart."""

import json
from collections.abc import Sequence
from typing import Any

from wayside import Block, Gap, Result
from wayside.errors import CriterionError
from wayside_agent.json_values import to_json
from wayside_lab.contract.compare import first_difference
from wayside_lab.contract.results import require_sound
from wayside_lab.contract.subject import ContractError, Subject

_LONG_UPTIME_S = 128 * 86400
"""Most windows and code periods divide this, so they fall on the same samples as from index 0."""
MAX_STATE_BYTES = 2**22


def ignores_block_size(subject: Subject) -> None:
    """The results are the same however the stream is cut."""
    whole = [subject.recording]
    if difference := first_difference(subject.clean_results, subject.run(whole)):
        raise ContractError(f"on a second, identical run, {difference}. Use no clock, chance or shared variables.")
    require_same_when_cut(subject, whole, subject.clean_results, "on the clean recording")
    if difference := first_difference(subject.clean_results, subject.run(whole, [len(subject.recording)])):
        raise ContractError(f"with the whole recording in one block, {difference}")


def require_same_when_cut(subject: Subject, items: Sequence[Block | Gap], results: list[Result], when: str) -> None:
    if difference := first_difference(results, subject.run(items, subject.ragged_sizes())):
        raise ContractError(
            f"{when}, with blocks of other sizes, {difference}. "
            "Keep the samples of a part-filled window, and lay windows on the sample index, not on the block."
        )


def starts_at_any_index(subject: Subject) -> None:
    """It can join a stream in the middle, and on a box that has been up for months."""
    recording = subject.recording
    late = [recording.cut(len(recording) // 17 | 1, len(recording))]
    results = subject.run(late)
    _require_from(results, late[0], "started in the middle of the recording")
    require_same_when_cut(subject, late, results, "started in the middle of the recording")

    moved = recording.moved_to(max(1, round(subject.stream.rate_hz)) * _LONG_UPTIME_S)
    when = f"started at sample {moved.first_sample}"
    results = subject.run([moved])
    _require_from(results, moved, when)
    require_sound(subject, results, when)
    changed = _findings(results) ^ _findings(subject.clean_results)
    if changed:
        raise ContractError(
            f"{when}, its findings differ from those at sample 0 in: {', '.join(sorted(changed))}. "
            "Count time from the first block, and keep sample indices and phases out of float32."
        )


def _require_from(results: list[Result], block: Block, when: str) -> None:
    for result in results:
        if not block.first_sample <= result.sample < block.end_sample:
            raise ContractError(f"{when}, it gave {result.kind!r} at sample {result.sample}. Add block.first_sample.")


def _findings(results: list[Result]) -> set[str]:
    return {
        result.kind + "".join(f" {name}={result.fields[name]}" for name in ("state", "active") if name in result.fields)
        for result in results
    }


def state_round_trips(subject: Subject) -> None:
    """What it saves is plain JSON, saving changes nothing, and a restart gets it back."""
    engine, results = subject.engine(), []
    subject.engine(_through_json(engine.save_state()))
    for index, item in enumerate(subject.cut([subject.recording])):
        results += engine.feed(item)
        if index % 3 == 0:
            engine.save_state()
    saved = _through_json(engine.save_state())
    if difference := first_difference(_states(subject.clean_results), _states(results + engine.end())):
        raise ContractError(f"when save_state() is called on the way, {difference}")
    if saved is None:
        return
    again = _through_json(subject.engine(_through_json(saved)).save_state())
    if path := _difference_at(saved, again, "state"):
        raise ContractError(f"load_state() then save_state() does not give back {path}: a restart would lose it")
    require_sound(subject, subject.run([subject.recording], state=saved), "after a restart")


def _states(results: list[Result]) -> list[Result]:
    """The results without their arrays, which the criterion may have used again since."""
    return [
        Result(r.kind, r.sample, r.channel, {k: v for k, v in r.fields.items() if isinstance(v, int | float | str)})
        for r in results
    ]


def _through_json(state: Any) -> Any:
    try:
        text = json.dumps(state, allow_nan=False)
        to_json(state, "it")
    except (TypeError, ValueError, CriterionError) as error:
        raise ContractError(f"save_state() must give plain JSON values: {error}. Use tolist() on arrays.") from None
    if len(text) > MAX_STATE_BYTES:
        raise ContractError(f"save_state() gave {len(text)} bytes; the limit is {MAX_STATE_BYTES}")
    return json.loads(text)


def _difference_at(saved: Any, again: Any, path: str) -> str | None:
    if isinstance(saved, dict) and isinstance(again, dict) and saved.keys() == again.keys():
        pairs = [(saved[key], again[key], f"{path}[{key!r}]") for key in saved]
    elif isinstance(saved, list) and isinstance(again, list) and len(saved) == len(again):
        pairs = [(one, other, f"{path}[{index}]") for index, (one, other) in enumerate(zip(saved, again, strict=True))]
    elif isinstance(saved, float) and isinstance(again, float):
        return None if abs(saved - again) <= 1e-4 * abs(saved) else path
    else:
        return None if saved == again else path
    return next(filter(None, (_difference_at(*pair) for pair in pairs)), None)

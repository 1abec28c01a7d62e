"""Checks on each result by itself."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from wayside import Block, Gap, Result
from wayside.protocol.wire import MAX_FIELDS, MAX_TEXT
from wayside_agent.json_values import to_json
from wayside_agent.workers.protocol import read_answer
from wayside_agent.workers.rows import RowMaker
from wayside_lab.contract.subject import ContractError, Subject, describe

_CHANNEL_GROUPS = 64


def gives_sound_results(subject: Subject) -> None:
    """It says something, in fields that can be stored."""
    if not subject.clean_results:
        raise ContractError(
            "it gave no result on this recording, so the other checks prove little. "
            "Check it on a recording in which it has something to say, or with other settings."
        )
    require_sound(subject, subject.clean_results, "on the clean recording")


def results_lie_in_their_block(subject: Subject) -> None:
    """Each result points at its deciding sample, which makes a swap of versions exact."""
    recording, engine = subject.recording, subject.engine()
    middle = len(recording) * 2 // 3
    pieces: list[Block | Gap] = [
        recording.cut(0, middle),
        Gap(middle, "a test"),
        recording.cut(middle + 1, len(recording)),
    ]
    for item in subject.cut(pieces, subject.ragged_sizes()):
        if isinstance(item, Gap):
            _require_within(engine.feed(item), middle, middle, "on_gap()")
        else:
            _require_within(engine.feed(item), item.first_sample, item.end_sample - 1, "process()")
    _require_within(engine.end(), len(recording) - 1, len(recording) - 1, "on_end()")


def _require_within(results: Iterable[Result], first: int, last: int, hook: str) -> None:
    for result in results:
        if not first <= result.sample <= last:
            allowed = f"sample {first}" if first == last else f"samples {first} to {last}"
            raise ContractError(
                f"{hook} gave {describe(result)}, but may only speak of {allowed}. "
                "Give the last sample that the finding needed, and put earlier times in a field."
            )


def require_sound(subject: Subject, results: Iterable[Result], when: str) -> None:
    """Every field is finite, can be sent, and keeps its type."""
    maker = RowMaker(subject.engine().criterion, _CHANNEL_GROUPS)
    types: dict[tuple[str, str], str] = {}
    for result in results:
        if result.channel is not None and result.channel >= subject.stream.channels:
            raise ContractError(f"{when}, it gave {describe(result)}, but the stream has no such channel")
        if len(result.fields) > MAX_FIELDS:
            raise ContractError(f"{when}, {describe(result)} has more than {MAX_FIELDS} fields")
        for name, value in result.fields.items():
            if value is None:
                continue
            fault, kind_of_value = _fault_of(value), _type_of(value)
            before = types.setdefault((result.kind, name), kind_of_value)
            if fault is None and before != kind_of_value:
                fault = f"is {kind_of_value}, but was {before} before. The database keeps one type for a field."
            if fault is None and name == "active" and kind_of_value != "a bool":
                fault = "must be True or False"
            if fault:
                raise ContractError(f"{when}, field {name!r} of {describe(result)} {fault}")
        if fault := _fault_on_a_box(maker, result):
            raise ContractError(f"{when}, a box cannot send {describe(result)}: {fault}")


def _fault_on_a_box(maker: RowMaker, result: Result) -> str | None:
    """The very steps by which a result goes from a criterion's process to the agent."""
    try:
        answer = {"kind": "rows", "rows": maker.rows([result]), "faults": maker.take_faults()}
        return next(iter(read_answer(to_json(answer), ("rows",)).faults), None)
    except Exception as error:
        return str(error)


def _type_of(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "a bool"
    if isinstance(value, int | float | np.integer | np.floating):
        return "a number"
    if isinstance(value, str):
        return "text"
    return "a list" if isinstance(value, list | tuple | np.ndarray) else f"a {type(value).__name__}"


def _fault_of(value: Any) -> str | None:
    if isinstance(value, str):
        return f"has more than {MAX_TEXT} characters" if len(value) > MAX_TEXT else None
    if isinstance(value, int | float | np.generic | np.ndarray) and np.asarray(value).dtype.kind in "biuf":
        return None if np.isfinite(value).all() else "holds NaN or infinity. Leave the field out instead."
    if isinstance(value, list | tuple | np.ndarray):
        items = value.tolist() if isinstance(value, np.ndarray) else value
        return next(filter(None, (_fault_of(item) for item in items if item is not None)), None)
    return f"is {_type_of(value)}, not a number, a bool, text or a list"

"""A back-test in words, as a table and as JSON."""

import json
from typing import Any

from wayside.captures.spans import total_s
from wayside_lab.backtest.contest import Backtest
from wayside_lab.backtest.replay import Entrant
from wayside_lab.backtest.scoring import Marks

COLUMNS = (
    "",
    "criterion",
    "hits",
    "misses",
    "hit rate",
    "false alarms",
    "an hour",
    "falsely on",
    "delay (s)",
    "overrun (s)",
)


def heading(result: Backtest) -> str:
    question, cases = result.question, result.candidates[0][1].cases
    positive = [case.span for case in cases if case.positive]
    quiet = " and ".join(sorted({case.label for case in cases if case.judged_s})) or question.against
    return (
        f"{len(result.captures)} captures: {len(positive)} intervals of {question.label} ({total_s(positive):.0f} s), "
        f"against {sum(case.judged_s for case in cases):.0f} s of {quiet}. Brackets hold 95% bounds."
    )


def rows(result: Backtest) -> list[tuple[str, ...]]:
    return [(role, title(entrant), *_figures(marks)) for role, entrant, marks in result.entries]


def title(entrant: Entrant) -> str:
    settings = "".join(f" {key}={json.dumps(value, ensure_ascii=False)}" for key, value in entrant.settings.items())
    return f"{entrant.criterion.name} {entrant.criterion.version}{settings}"


def remarks(result: Backtest) -> list[str]:
    lines = list(dict.fromkeys(f"The {role} detects by: {marks.detection}." for role, _, marks in result.entries))
    lines += result.unlabelled.remarks()
    if result.incumbent:
        won, lost, chance = result.split()
        lines.append(
            f"Only the candidate is right in {won} cases, only the incumbent in {lost}: "
            + (f"more than chance (p = {chance:.2g})." if chance < 0.05 else "too few to tell them apart.")
        )
    if len(result.candidates) > 1:
        lines.append("The best settings are first. They were chosen on these captures: confirm them on others.")
    for _, entrant, marks in result.entries:
        if errors := _errors(result, marks):
            path, error = next(iter(errors.items()))
            lines.append(f"{title(entrant)} failed on {len(errors)} captures, which count as missed. {path}: {error}")
    return lines


def as_json(result: Backtest) -> dict[str, Any]:
    def entry(entrant: Entrant, marks: Marks) -> dict[str, Any]:
        return {
            "criterion": entrant.criterion.name,
            "version": entrant.criterion.version,
            "settings": entrant.settings,
            "detects": str(marks.detection),
            **marks.score.model_dump(),
            "errors": _errors(result, marks),
        }

    return {
        "captures": len(result.captures),
        **vars(result.question),
        "unlabelled": result.unlabelled.model_dump(),
        "candidates": [entry(*candidate) for candidate in result.candidates],
        "incumbent": entry(*result.incumbent) if result.incumbent else None,
        "p_value": result.split()[2] if result.incumbent else None,
        "differences": [
            {
                "capture": str(result.captures[case.capture].path),
                "channel": case.channel,
                "label": case.label,
                "start_s": case.span[0],
                "end_s": case.span[1],
                "candidate_right": case.right,
            }
            for case in result.differences()
        ],
    }


def _errors(result: Backtest, marks: Marks) -> dict[str, str]:
    pairs = zip(result.captures, marks.outcomes, strict=True)
    return {str(capture.path): outcome.error for capture, outcome in pairs if outcome.error}


def _figures(marks: Marks) -> tuple[str, ...]:
    score = marks.score
    return (
        str(score.hits),
        str(score.misses),
        _bounded(score.hit_rate, score.hit_rate_bounds, ".0%"),
        str(score.false_alarms),
        _bounded(score.false_alarms_per_hour, score.false_alarms_per_hour_bounds, ".1f"),
        _bounded(score.falsely_active_share, None, ".1%"),
        _bounded(score.delay_s, score.delay_s_bounds, ".2f"),
        _bounded(score.overrun_s, None, ".1f"),
    )


def _bounded(value: float | None, bounds: tuple[float, float] | None, form: str) -> str:
    if value is None:
        return "-"
    return f"{value:{form}}" + (f" [{bounds[0]:{form}}, {bounds[1]:{form}}]" if bounds else "")

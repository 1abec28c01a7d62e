"""The report as one HTML file that needs nothing else. Every text is escaped, unless it was made here as `_Html`."""

import base64
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from html import escape
from pathlib import Path
from typing import Any

import wayside
from wayside._bounds import share_bounds
from wayside_supervisor._trial.report import charts
from wayside_supervisor._trial.store import DAY_MS

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
Samples = Callable[[dict[str, Any]], tuple[Any, Any] | None]
"""Gives the levels of a passage's capture, if it has one."""

_WORST, _DIFFERING, _CAUSES, _NAMED = 20, 10, 15, 40
_METHOD = (
    "A passage is one train on one circuit. It has a loss if a criterion in service, the fibre or the order of the "
    "circuits reported one and no verdict calls that false, or if a verdict calls it real. "
    "A shadow alone makes no loss.",
    "Hits, misses and false alarms are counted against people's verdicts, on the passages that the criterion judged "
    "from end to end. A loss that no witness reported is not known, so a hit rate can be too high.",
    "Brackets hold exact 95% bounds (Clopper and Pearson). The upper bound on false alarms takes every undecided alarm "
    "to be false. The bounds take passages to be independent, so they are too narrow if many losses have one cause.",
    "Two criteria are compared on the passages that both judged, by McNemar's exact test. The level of 5% is shared "
    "among the pairs. One is called better only if it would still be so with every undecided disagreement against it.",
)


class _Html(str):
    pass


def _tag(name: str, *children: Any, **attributes: str) -> _Html:
    def text(child: Any) -> str:
        if isinstance(child, str):
            return child if isinstance(child, _Html) else escape(child)
        return "".join(map(text, child)) if isinstance(child, Iterable) else escape(str(child))

    given = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    return _Html(f"<{name}{given}>" + ("" if name == "img" else f"{text(children)}</{name}>") + "\n" * (name != "span"))


def render(facts: dict[str, Any], site: str, samples: Samples) -> str:
    title = f"Trial report: {site}"
    parts = [_opening(facts, title), _criteria(facts), _coverage(facts["coverage"]), _ranking(facts), _trends(facts)]
    parts += [_examples(facts["examples"], samples), _in_force(facts["in_force"])]
    method = _tag("section", _tag("h2", "How the figures are made"), (_tag("p", text) for text in _METHOD))
    head = _Html(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
    )
    style = _tag("style", _Html(Path(__file__).with_name("report.css").read_text()))
    body = _tag("body", (_tag("section", part) for part in parts), method)
    return "<!doctype html>\n" + _tag("html", _tag("head", head, _tag("title", title), style), body, lang="en")


def _opening(facts: dict[str, Any], title: str) -> Iterator[_Html]:
    names, counts = facts["circuits"], facts["summary"]
    circuits = f"all {len(names)}" if facts["is_whole_fleet"] else ", ".join(names[:_NAMED])
    circuits += f" and {len(names) - _NAMED} more" if not facts["is_whole_fleet"] and len(names) > _NAMED else ""
    yield _tag("h1", title)
    period = f"From {_utc(facts['from_s'])} to {_utc(facts['to_s'])} UTC. Circuits: {circuits}."
    made = f"Made by Wayside {wayside.__version__} on {_utc(facts['made_s'])} UTC."
    yield _tag("p", period, _Html("<br>"), made, " Wayside is a maintenance aid, not a safety system.", class_="muted")
    tiles = [
        (f"{counts['passages']:,}", "passages"),
        (f"{counts['losses']:,}", "with a loss of shunt"),
        (f"{counts['real']:,}", "confirmed by a verdict"),
        (_hours(facts["coverage"]["watched_h"]), "circuit-hours watched"),
    ]
    yield _tag("div", (_tag("div", _tag("b", figure), words) for figure, words in tiles), class_="tiles")
    yield _tag("h2", "Conclusions")
    if facts["preferred"]:
        yield _tag("p", _tag("b", f"This trial prefers {facts['preferred']}."))
    yield _tag("ul", (_tag("li", line) for line in (*facts["conclusions"], *facts["cautions"])))
    yield _tag("h2", "Verdicts")
    rows = [
        ("Real", counts["real"]),
        ("False", counts["false"]),
        ("Unsure", counts["unsure"]),
        ("Passages still without a verdict", counts["without_verdict"]),
        ("Reported losses, doubts and lone alarms still without a verdict", counts["to_review"]),
        ("Of those, disagreements between the witnesses", counts["disputed_to_review"]),
        ("Passages that never dropped the receiver", counts["never_dropped"]),
        ("Lone alarms, at which no train is known", counts["lone_alarms"]),
    ]
    yield _table(("", "count"), rows)


def _criteria(facts: dict[str, Any]) -> Iterator[_Html]:
    yield _tag("h2", "Criteria")
    columns = ("criterion", "passages judged", "hits", "misses", "hit rate, %", "false alarms", "undecided alarms")
    rows = [
        (
            *(one[name] for name in ("criterion", "passages", "hits", "misses")),
            _bounded(one["hit_rate"], one["hit_rate_bounds"], 100),
            *(one[name] for name in ("false_alarms", "undecided")),
            _bounded(one["false_alarm_rate"], one["false_alarm_rate_bounds"], 1000),
        )
        for one in facts["criteria"]
    ]
    yield _table((*columns, "false alarms in 1,000"), rows, "No criterion judged a passage in this period.")
    for one in facts["comparisons"]:
        outcomes = ("both", "candidate_only", "incumbent_only", "neither")
        columns_of_pair = (
            "circuit",
            "found by both",
            f"only by {one['candidate']}",
            f"only by {one['incumbent']}",
            "by neither",
        )
        rows = [(row["circuit"], *(row[name] for name in outcomes)) for row in one["circuits"][:_DIFFERING]]
        total = (_tag("b", f"All {len(one['circuits'])} circuits"), *(one[name] for name in outcomes))
        heading = _tag("h3", f"{one['candidate']} beside {one['incumbent']}")
        yield _tag(
            "div",
            heading,
            _table(columns_of_pair, [total, *rows]),
            _cut(one["circuits"], _DIFFERING, "circuits that differ most"),
            class_="together",
        )


def _coverage(covered: dict[str, Any]) -> Iterator[_Html]:
    yield _tag("h2", "Coverage")
    yield _tag(
        "p",
        "Hours are summed over the circuits. Time is unknown when the box was sampling but could not judge the "
        "circuit, and missing when there are no samples or no word of them.",
    )
    whole_h, rows = sum(covered[f"{state}_h"] for state in ("watched", "unknown", "missing")), []
    for state in ("watched", "unknown", "missing"):
        causes = [(one["cause"], one["hours"]) for one in covered["causes"] if one["state"] == state]
        if len(causes) > _CAUSES:
            causes[_CAUSES:] = [("other causes", sum(hours for _, hours in causes[_CAUSES:]))]
        named = [(_tag("span", cause, class_="cause"), hours) for cause, hours in causes]
        for name, hours in [(_tag("b", state.capitalize()), covered[f"{state}_h"]), *named]:
            rows.append((name, _hours(hours), f"{100 * hours / whole_h:.2f}" if whole_h else "–"))
    yield _table(("", "circuit-hours", "% of the period"), rows)


def _ranking(facts: dict[str, Any]) -> Iterator[_Html]:
    yield _tag("h2", "The worst circuits")
    watched_h = {one["circuit"]: one["watched_h"] for one in facts["coverage"]["circuits"]}
    columns = (
        "circuit",
        "hours watched",
        "passages",
        "losses",
        "% of passages",
        "confirmed",
        "time lost, s",
        "mean residual, mV",
    )
    rows = [
        (
            *(one["circuit"], _hours(watched_h[one["circuit"]]), one["passages"], one["losses"], _share(one)),
            *(one["confirmed"], f"{one['lost_s']:,.1f}", "–" if one["mean_mv"] is None else f"{one['mean_mv']:,.0f}"),
        )
        for one in facts["ranking"][:_WORST]
    ]
    yield _table(columns, rows, "There is no circuit.")
    yield _cut(facts["ranking"], _WORST, "worst circuits")
    if unwatched := sorted(name for name, hours in watched_h.items() if not hours):
        yield _tag("p", f"Never watched in this period: {', '.join(unwatched)}.")


def _trends(facts: dict[str, Any]) -> Iterator[_Html]:
    if not facts["summary"]["passages"]:
        return
    hours, weeks = facts["trends"]["hours"], _every_week(facts["trends"]["weeks"])
    mondays = [f"{datetime.fromtimestamp(one['start_ms'] / 1000, UTC):%d %b}" for one in weeks]
    by_hour = charts.losses([str(one["hour"]) for one in hours], hours, "hour of the day, UTC")
    yield _tag(
        "div", _tag("h2", "Losses by hour"), _picture(by_hour, "Losses by the hour of the day"), class_="together"
    )
    by_week = charts.losses(mondays, weeks, "week from Monday")
    yield _tag("div", _tag("h2", "Losses by week"), _picture(by_week, "Losses by week"), class_="together")
    for one in facts["joined"]:
        rows = [(row["value"], row["passages"], row["losses"], _share(row)) for row in one["groups"]]
        table = _table((one["column"], "passages", "losses", "% of passages"), rows)
        yield _tag("div", _tag("h2", f"Losses by {one['column']}"), table, class_="together")


def _every_week(weeks: list[dict[str, int]]) -> list[dict[str, int]]:
    """A week with no passage keeps its place, unless a wrong clock has put a passage years away."""
    known = {one["start_ms"]: one for one in weeks}
    starts_ms = range(min(known), max(known) + 1, 7 * DAY_MS)
    return (
        [known.get(ms, {"start_ms": ms, "passages": 0, "losses": 0}) for ms in starts_ms]
        if len(starts_ms) < 530
        else weeks
    )


def _examples(examples: list[dict[str, Any]], samples: Samples) -> Iterator[_Html]:
    for index, one in enumerate(examples):
        sort = "passage" if one["train"] else "lone alarm"
        what = f"{one['circuit']}, {_utc(one['start_s'], ':%S')} UTC, {sort} {one['id']}"
        verdict = f"Verdict: {one['verdict']}, by {one['verdict_by']}." if one["verdict"] else "No verdict yet."
        found = f" Reported in service by {', '.join(one['found_by'])}." if one["found_by"] else ""
        note = f" Note: {one['note']}" if one["note"] else ""
        lead = [
            _tag("h2", "Examples"),
            _tag("p", "The newest of each sort. A filled bar is an alarm, and an open one a doubt."),
        ]
        picture = _picture(charts.passage(one, samples(one)), what)
        yield _tag(
            "div",
            [] if index else lead,
            _tag("h3", what),
            _tag("p", verdict + found + note),
            picture,
            class_="together",
        )


def _in_force(runs: list[dict[str, Any]]) -> Iterator[_Html]:
    yield _tag("h2", "Versions and settings in force")
    rows = [
        (
            f"{one['criterion']} {one['version']}, {'in shadow' if one['shadow'] else 'in service'}",
            f"release {one['release']}" if one["release"] else "the box's config",
            f"{_utc(one['from_s'])} to {_utc(one['to_s'])}",
            ", ".join(one["boxes"]),
            {None: "not reported by these boxes", "{}": "the defaults"}.get(one["settings"], one["settings"]),
        )
        for one in runs
    ]
    yield _table(
        ("criterion", "from", "when, UTC", "boxes", "settings"), rows, "No criterion ran in this period.", "words"
    )


def _table(columns: Sequence[str], rows: Sequence[Sequence[Any]], nothing: str = "", style: str = "figures") -> _Html:
    if not rows:
        return _tag("p", nothing)
    lines = (_tag("tr", (_tag("td", f"{cell:,}" if isinstance(cell, int) else cell) for cell in row)) for row in rows)
    head = _tag("thead", _tag("tr", (_tag("th", name) for name in columns)))
    return _tag("table", head, _tag("tbody", lines), class_=style)


def _cut(rows: Sequence[Any], shown: int, what: str) -> _Html:
    return _tag("p", f"These are the {shown} {what}, of {len(rows)}.", class_="muted") if len(rows) > shown else _Html()


def _picture(svg: bytes, words: str) -> _Html:
    return _tag("img", alt=words, src=f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}")


def _share(row: dict[str, Any]) -> str:
    if not row["passages"]:
        return "–"
    return _bounded(row["losses"] / row["passages"], share_bounds(row["losses"], row["passages"]), 100)


def _bounded(share: float | None, bounds: Sequence[float], scale: float) -> str:
    if share is None:
        return "–"
    digits = 0 if scale * (bounds[1] - bounds[0]) > 10 else 1 if scale * (bounds[1] - bounds[0]) > 1 else 2
    value, low, high = (f"{scale * one:,.{digits}f}" for one in (share, *bounds))
    return f"{value}\u00a0[{low},\u00a0{high}]"


def _hours(hours: float) -> str:
    return f"{hours:,.0f}" if hours >= 100 or not hours else f"{hours:.2f}" if hours >= 0.005 else "< 0.01"


def _utc(time_s: float, more: str = "") -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M{more}}"

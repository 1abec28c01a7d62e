"""One self-contained HTML page: the scores, and a plot of each capture on which the criteria differ."""

import base64
import io
from collections import defaultdict
from html import escape
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wayside import InputError, WaysideError
from wayside.captures.file import Capture
from wayside.captures.labels import spans_of
from wayside.captures.views import waveform
from wayside_lab.backtest import summary
from wayside_lab.backtest.contest import Backtest
from wayside_lab.backtest.replay import Entrant
from wayside_lab.backtest.scoring import Case

MOST_PLOTS = 24
_STYLE = (
    "body{font:15px system-ui,sans-serif;margin:2em auto;max-width:80em;padding:0 1em;color:#1c2430}"
    "table{border-collapse:collapse}td,th{padding:.3em .8em;border-bottom:1px solid #ccd;text-align:left}"
    "td+td+td{white-space:nowrap}"
    "img{max-width:100%}h3{margin:1.6em 0 .2em}"
)


def write_page(result: Backtest, path: Path) -> None:
    groups: dict[tuple[int, int | None], list[Case]] = defaultdict(list)
    # The candidate's mistakes come first: they are what its author must see.
    for case in sorted(result.differences(), key=lambda case: case.right):
        groups[case.capture, case.channel].append(case)
    title = f"Back-test of {result.candidates[0][0].criterion.name}"
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">",
        f"{_tag('title', title)}<style>{_STYLE}</style>{_tag('h1', title)}{_tag('p', summary.heading(result))}",
        f"<table><tr>{''.join(_tag('th', name) for name in summary.COLUMNS)}</tr>",
        *(f"<tr>{''.join(_tag('td', cell) for cell in row)}</tr>" for row in summary.rows(result)),
        "</table>",
        *(_tag("p", remark) for remark in summary.remarks(result)),
        _tag("h2", "Where they differ" if result.incumbent else "Where it is wrong"),
        _tag("p", f"{min(len(groups), MOST_PLOTS)} of {len(groups)} shown." if groups else "Nowhere."),
    ]
    for (index, channel), cases in list(groups.items())[:MOST_PLOTS]:
        name = result.captures[index].path.name + ("" if channel is None else f", channel {channel}")
        verdicts = "; ".join(map(_verdict, cases[:6]))
        picture = base64.b64encode(_plot(result, index, channel, cases)).decode()
        parts += [_tag("h3", name), _tag("p", f"The candidate {verdicts}.")]
        parts.append(f'<img alt="{escape(name)}" src="data:image/png;base64,{picture}">')
    try:
        path.write_text("\n".join(parts), encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: cannot write the page: {error.strerror}") from None


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def _verdict(case: Case) -> str:
    words = ("detects" if case.right else "misses") if case.positive else "is quiet in" if case.right else "alarms in"
    return f"{words} {case.span[0]:.1f} to {case.span[1]:.1f} s"


def _plot(result: Backtest, index: int, channel: int | None, cases: list[Case]) -> bytes:
    capture, question = result.captures[index], result.question
    header = capture.header
    figure = Figure(figsize=(11, 4.4), dpi=100, layout="constrained")
    signal, measured, bars = figure.subplots(3, sharex=True, height_ratios=(3, 3, 2.4))
    trace = waveform(capture, channel or 0, 900)
    signal.plot(trace.time_s, trace.rms, color="#1c2430", linewidth=1)
    signal.set(ylabel=f"RMS, channel {channel or 0}", xlim=(0, header.duration_s))
    _draw_series(measured, result.candidates[0][0], capture, channel or 0)
    lanes = [
        (question.against, spans_of(header.labels, question.against, channel), list[float](), "#8a96a3"),
        (question.label, spans_of(header.labels, question.label, channel), [], "#d55e00"),
    ]
    for role, entry, colour in (
        ("candidate", result.candidates[0], "#0072b2"),
        ("incumbent", result.incumbent, "#009e73"),
    ):
        if entry:
            times = entry[1].detection.times(
                entry[1].outcomes[index].events, channel, header.rate_hz, header.duration_s
            )
            lanes.append((role, *times, colour))
    for row, (_, spans, moments, colour) in enumerate(lanes):
        bars.broken_barh([(start, end - start) for start, end in spans], (row - 0.35, 0.7), color=colour)
        bars.plot(moments, [row] * len(moments), "|", color=colour, markersize=12)
    bars.set_yticks(range(len(lanes)), [lane[0] for lane in lanes])
    bars.set(xlabel="time (s)", ylim=(len(lanes) - 0.4, -0.6))
    for axis in (signal, measured, bars):
        for case in cases:
            axis.axvspan(*case.span, color="#f0e442", alpha=0.22, linewidth=0, zorder=0)
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()


def _draw_series(axis: Axes, entrant: Entrant, capture: Capture, channel: int) -> None:
    """The candidate's first routine measurement, with its threshold if it gives one."""
    lines: dict[str, list[tuple[float, float]]] = defaultdict(list)
    kind = next(iter(entrant.criterion.series), "")
    try:
        for result in entrant.start(capture).run(capture.blocks()):
            if result.kind == kind and result.channel in (None, channel):
                for name, value in result.fields.items():
                    own = value[channel] if name in entrant.criterion.by_channel and value is not None else value
                    if hasattr(own, "__float__") and not getattr(own, "ndim", 0) and not isinstance(own, bool):
                        lines[name].append((result.sample / capture.stream.rate_hz, float(own)))
    except WaysideError:
        axis.text(0.01, 0.85, "the candidate failed on this capture", transform=axis.transAxes)
    shown = [name for position, name in enumerate(lines) if position == 0 or name.startswith("threshold")]
    for name in shown:
        axis.plot(*zip(*lines[name], strict=True), linewidth=1, label=name)
    values = [value for name in shown for _, value in lines[name]]
    if values and 0 < 100 * min(values) < max(values):
        axis.set_yscale("log")
    if shown:
        axis.legend(loc="best", fontsize="small", ncols=len(shown))
    axis.set_ylabel(kind)

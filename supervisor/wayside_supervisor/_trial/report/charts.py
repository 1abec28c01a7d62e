"""The report's charts, as SVG. Their greys and shapes tell as much in black and white."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from wayside._bounds import share_bounds

_INK, _MUTED, _RULE, _BLUE, _RED = "#1c2430", "#5b6675", "#d9dde3", "#2b6cb0", "#b3261e"
_WIDTH_IN, _POINTS = 7.0, 8
_MARGIN_S = 5.0


def losses(labels: Sequence[str], rows: Sequence[dict[str, Any]], x_title: str) -> bytes:
    """Losses, and under them their share of the passages with its bounds."""
    figure = Figure(figsize=(_WIDTH_IN, 2.7), layout="constrained")
    counts, shares = figure.subplots(2, sharex=True)
    at = np.arange(len(rows))
    counts.bar(at, [row["losses"] for row in rows], 0.7, color=_BLUE)
    counts.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    counts.set_ylim(0, 1.1 * max(1, *(row["losses"] for row in rows)))
    for x, row in zip(at, rows, strict=True):
        if row["passages"]:
            shares.plot([x, x], [100 * one for one in share_bounds(row["losses"], row["passages"])], color=_MUTED, lw=1)
            shares.plot(x, 100 * row["losses"] / row["passages"], "o", color=_INK, markersize=3, clip_on=False)
    step = math.ceil(sum(len(label) + 2 for label in labels) / 110)
    shares.set_xticks(at[::step], labels[::step])
    room = max(0, 6 - len(rows)) / 2
    shares.set(ylim=(0, None), xlim=(-0.6 - room, len(rows) - 0.4 + room))
    _dress(counts, "losses")
    _dress(shares, "% of passages", x_title)
    return _svg(figure)


def passage(one: dict[str, Any], samples: tuple[Any, Any] | None) -> bytes:
    """The level, and under it what each witness said. `samples` has times from the passage's start, and millivolts."""
    lanes: dict[str, list[dict[str, Any]]] = {}
    for said in one["criteria"]:
        if said["said"] != "unknown" and not said["receiver"]:
            lanes[_lane(said)] = []
    for alarm in one["alarms"]:
        lanes.setdefault(_lane(alarm), []).append(alarm)
    figure = Figure(figsize=(_WIDTH_IN, 1.55 + 0.17 * (len(lanes) + 1)), layout="constrained")
    level, bars = figure.subplots(2, sharex=True, height_ratios=(1.1, 0.17 * (len(lanes) + 1)))
    zero_s, last_s = one["start_s"], one["duration_s"] + _MARGIN_S
    if samples:
        level.plot(*samples, color=_INK, lw=1, label="RMS of the capture")
    for index, trace in enumerate(one["traces"]):
        edges_s = np.linspace(trace["start_s"], trace["end_s"], len(trace["mv"]) + 1) - zero_s
        label = None if index else "receiver's residual"
        level.stairs(trace["mv"], edges_s, baseline=None, color=_BLUE, lw=1.2, label=label)
    if samples or one["traces"]:
        level.legend(
            loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, frameon=False, fontsize=_POINTS - 1, borderpad=0
        )
    else:
        level.text(0.5, 0.5, "no level was kept", transform=level.transAxes, ha="center", color=_MUTED, size=_POINTS)
        level.set_yticks([])
    occupied = [(0, one["duration_s"])] if one["dropped"] else []
    bars.broken_barh(occupied, (-0.3, 0.6), color=_MUTED)
    bars.broken_barh([(a - zero_s, b - a) for a, b in one["clear"]], (-0.35, 0.7), color="white")
    for row, alarms in enumerate(lanes.values(), 1):
        for alarm in alarms:
            start_s, end_s = alarm["start_s"] - zero_s, last_s if alarm["end_s"] is None else alarm["end_s"] - zero_s
            fill = _RED if alarm["said"] == "found" else "white"
            bars.broken_barh([(start_s, max(end_s - start_s, last_s / 200))], (row - 0.3, 0.6), fc=fill, ec=_RED)
    bars.set_yticks(range(len(lanes) + 1), ["receiver reads occupied", *lanes], parse_math=False)
    bars.set(ylim=(len(lanes) + 0.6, -0.6), xlim=(-_MARGIN_S, last_s))
    level.set_ylim(0, None)
    _dress(level, "mV")
    _dress(bars, "", "seconds from the start of the passage")
    return _svg(figure)


def _lane(said: dict[str, Any]) -> str:
    return f"{said['criterion'][:32]} {said['version'][:16]}{' (shadow)' * said['shadow']}".strip()


def _dress(axes: Axes, y_title: str, x_title: str = "") -> None:
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(_MUTED)
    axes.tick_params(length=0, labelsize=_POINTS, labelcolor=_INK)
    axes.grid(axis="y", color=_RULE, lw=0.6)
    axes.set_axisbelow(True)
    axes.set_ylabel(y_title, size=_POINTS, color=_MUTED)
    axes.set_xlabel(x_title, size=_POINTS, color=_MUTED)


def _svg(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return picture.getvalue()

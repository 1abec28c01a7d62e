"""The level above the harmonic, each with its thresholds, and what was made of them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from wayside import Block, Criterion, Gap, InputError, Result
from wayside.criterion import copied_from
from wayside_agent.engine import Engine
from wayside_criteria.track_circuit.coherent_harmonic import CoherentHarmonic
from wayside_criteria.track_circuit.occupancy import OccupancySettings
from wayside_criteria.track_circuit.receiver import TrackCircuit
from wayside_criteria.track_circuit.shunt_loss import ShuntLoss
from wayside_lab.plots.plot import Plot, is_a

_INK, _BLUE, _VIOLET, _AMBER, _RED, _GREY = "#22303c", "#1769aa", "#6b3fa0", "#b86e00", "#c8322b", "#7b8794"
_MOST_CHANNELS = 4
_HARMONICS = {
    "third-harmonic": "rise in power (mV²)",
    "coherent-harmonic": "locked to the carrier (mV)",
}
_FINDINGS = ("diagnosis", "bad_modulation", "relay_mismatch")


class TrackCircuitPlot(Plot):
    """Whichever criterion is asked for, the receiver, `shunt-loss` and a harmonic criterion are run beside it."""

    def __init__(self, criterion: Criterion) -> None:
        super().__init__(criterion)
        name = copied_from(criterion) or criterion.name
        self._harmonic = name if name in _HARMONICS else None
        self._beside = [] if is_a(criterion, TrackCircuit) else [self._engine(TrackCircuit)]
        limits: OccupancySettings = (self._beside[0].criterion if self._beside else criterion).settings
        self._limits = limits.for_channels(self.stream.channels)
        self._judge = criterion.name if self._harmonic or is_a(criterion, ShuntLoss) else ShuntLoss.name
        """The criterion whose losses are drawn."""
        if not (self._harmonic or is_a(criterion, ShuntLoss)):
            self._beside.append(self._engine(ShuntLoss))
        if self._harmonic is None:
            try:
                self._beside.append(self._engine(CoherentHarmonic))
                self._harmonic = CoherentHarmonic.name
            except InputError:
                pass  # The rate is too low for a harmonic, so the level is drawn alone.
        self._end_s = 0.0

    def see(self, item: Block | Gap, results: list[Result]) -> None:
        for engine in self._beside:
            results = results + [
                r for r in engine.feed(item) if r.kind != "loss_of_shunt" or engine.name == self._judge
            ]
        super().see(item, results)
        self._end_s = (item.end_sample if isinstance(item, Block) else item.first_sample) / self.stream.rate_hz

    def draw(self, figure: Figure) -> None:
        by_channel: dict[int | None, dict[str, list[Result]]] = defaultdict(lambda: defaultdict(list))
        for result in self.results:
            by_channel[result.channel][result.kind].append(result)
        channels = range(self.stream.channels)
        shown = sorted(sorted(channels, key=lambda channel: -_alarms(by_channel[channel]))[:_MOST_CHANNELS])
        panels = 2 if self._harmonic else 1
        figure.set_size_inches(11, max(6.2, 2.1 * panels * len(shown)))
        axes = figure.subplots(panels * len(shown), sharex=True, squeeze=False).reshape(len(shown), panels)
        for channel, (level, *harmonic) in zip(shown, axes, strict=True):
            prefix = f"Channel {channel}. " if len(channels) > 1 else ""
            self._draw_level(level, by_channel[channel], prefix, self._limits[channel])
            for axis in harmonic:
                self._draw_harmonic(axis, by_channel[channel], prefix)
        for axis in axes.flat:
            axis.spines[["top", "right"]].set_visible(False)
            axis.spines[["left", "bottom"]].set_color(_GREY)
            axis.set_xlim(0, self._end_s)
        figure.suptitle(self._headline(by_channel), x=0.005, ha="left", color=_INK, fontsize=14, fontweight="bold")
        note = f"; the {len(shown)} channels of {len(channels)} with the most alarms" * (len(shown) < len(channels))
        axes[-1, -1].set_xlabel(f"time (s){note}")

    def _headline(self, by_channel: dict[int | None, dict[str, list[Result]]]) -> str:
        losses = [span for kinds in by_channel.values() for span in self._lost(kinds)]
        lost_s = sum(end_s - start_s for start_s, end_s in losses)
        finding = f"The receiver read clear for {lost_s:.0f} s while {self._judge} showed a train"
        return (finding if losses else self.criterion.name) + " (simulated)" * ("simulated" in self.stream.meta)

    def _engine(self, other: type[Criterion]) -> Engine:
        shared = self.criterion.settings.model_dump(include=set(other.Settings.model_fields))
        return Engine(other, shared, self.stream)

    def _draw_level(self, axis: Axes, kinds: dict[str, list[Result]], prefix: str, limits: OccupancySettings) -> None:
        _title(axis, f"{prefix}What the receiver sees: the level of the carrier")
        levels_mv = self._line(axis, kinds["level"], "rms_mv", _BLUE)
        axis.set(ylabel="level (mV)", ylim=(0, 1.22 * max([*levels_mv, 1.5 * limits.pick_up_mv])))
        _rule(axis, limits.pick_up_mv, f"clear above {limits.pick_up_mv:g}", _RED, "bottom")
        _rule(axis, limits.drop_mv, f"occupied below {limits.drop_mv:g}", _AMBER, "center")
        _rule(axis, limits.poor_shunt_mv, f"poor shunt over {limits.poor_shunt_mv:g}", _GREY, "top")
        self._shade(axis, self._spans(kinds["occupancy"], "state", "occupied"), "receiver: occupied", _BLUE)
        self._shade(axis, self._spans(kinds["occupancy"], "state", "unknown"), "unknown", _GREY)
        self._shade(axis, self._lost(kinds), "receiver: clear", _RED)
        self._shade(axis, self._spans(kinds["doubtful_shunt"], "active", True), "doubtful", _AMBER)
        notes = [result for kind in _FINDINGS for result in kinds[kind] if result.fields["active"]] + kinds["code"]
        notes += [
            result for result in kinds["loss_of_shunt"] if result.fields["active"] and "evidence" in result.fields
        ]
        for result in notes[:20]:
            fields, time_s = result.fields, result.sample / self.stream.rate_hz
            text = f"{fields['carrier_hz']:g} / {fields['tone_hz']:.4g} Hz" if "tone_hz" in fields else None
            axis.axvline(time_s, color=_INK, linewidth=0.6)
            label = text or fields.get("id", fields.get("evidence", result.kind)).replace("_", " ")
            axis.text(time_s, 0.5, label, transform=axis.get_xaxis_transform(), rotation=90, size=8, va="center")

    def _draw_harmonic(self, axis: Axes, kinds: dict[str, list[Result]], prefix: str) -> None:
        _title(axis, f"{prefix}What a poor contact adds: the third harmonic")
        records = kinds["harmonic"]
        values = self._line(axis, records, "value", _VIOLET)
        thresholds = self._line(axis, records, "threshold", _RED, linestyle="--", linewidth=1)
        axis.set_ylabel(_HARMONICS[self._harmonic or ""])
        if records:
            linear = 10 ** math.floor(math.log10(max(float(np.median(thresholds)), 1e-6)))
            axis.set_yscale("symlog", linthresh=linear, linscale=0.5)
            axis.set_ylim(-0.1 * linear, 6 * max(*values, *thresholds, linear))
            axis.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.yaxis.set_minor_locator(NullLocator())
            _side_label(axis, thresholds[-1], "threshold", _RED, "center")
        self._shade(axis, self._spans(kinds["harmonic_watch"], "state", "unknown"), "unknown", _GREY)
        self._shade(axis, self._spans(kinds["loss_of_shunt"], "active", True), "loss of shunt: a train is there", _RED)

    def _line(self, axis: Axes, records: list[Result], field: str, colour: str, **style: Any) -> list[float]:
        """Draws a series, broken where records are missing, and gives its values."""
        values = [max(0.0, record.fields[field]) for record in records]
        time_s = np.array([record.sample / self.stream.rate_hz for record in records])
        breaks = np.flatnonzero(np.diff(time_s) > 1.5) + 1
        style = {"linewidth": 1.8, "marker": "." * (len(values) < 15), **style}
        axis.plot(
            np.insert(time_s, breaks, np.nan), np.insert(np.array(values, float), breaks, np.nan), colour, **style
        )
        return values

    def _spans(self, changes: list[Result], field: str, value: object) -> Iterator[tuple[float, float]]:
        times_s = [*(change.sample / self.stream.rate_hz for change in changes), self._end_s]
        for change, start_s, end_s in zip(changes, times_s, times_s[1:], strict=False):
            if change.fields[field] == value:
                yield start_s, end_s

    def _lost(self, kinds: dict[str, list[Result]]) -> Iterator[tuple[float, float]]:
        """Where the alarm was active and the receiver read clear. The alarm outlasts the receiver's next drop."""
        clear = list(self._spans(kinds["occupancy"], "state", "clear"))
        for raised_s, ended_s in self._spans(kinds["loss_of_shunt"], "active", True):
            for start_s, end_s in clear:
                if start_s < ended_s and raised_s < end_s:
                    yield max(start_s, raised_s), min(end_s, ended_s)

    def _shade(self, axis: Axes, spans: Iterator[tuple[float, float]], label: str, colour: str) -> None:
        """Names the widest span, or puts the name in a legend where it would not fit."""
        bars = [(start_s, end_s - start_s) for start_s, end_s in spans]
        if not bars:
            return
        place = axis.get_xaxis_transform()
        shading = axis.broken_barh(bars, (0, 1), transform=place, color=colour, alpha=0.12, linewidth=0)
        start_s, width_s = max(bars, key=lambda bar: bar[1])
        if width_s > 0.0095 * len(label) * self._end_s:
            axis.text(start_s + width_s / 2, 0.97, label, transform=place, color=colour, ha="center", va="top")
        elif colour != _GREY or width_s > 0.02 * self._end_s:
            shading.set_label(label)
            axis.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, frameon=False, fontsize=9)


def _alarms(kinds: dict[str, list[Result]]) -> int:
    return sum(bool(result.fields.get("active")) for results in kinds.values() for result in results)


def _title(axis: Axes, text: str) -> None:
    axis.set_title(text, loc="left", color=_INK, fontsize=11.5, pad=8)


def _rule(axis: Axes, level: float, label: str, colour: str, align: str) -> None:
    axis.axhline(level, color=colour, linestyle="--", linewidth=1)
    _side_label(axis, level, label, colour, align)


def _side_label(axis: Axes, level: float, label: str, colour: str, align: str) -> None:
    axis.text(1.005, level, label, transform=axis.get_yaxis_transform(), color=colour, size=9, va=align)

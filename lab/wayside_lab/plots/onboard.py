"""On board: the matched filter's output, the speed, and the route on the map."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wayside import Block, Criterion, Gap, InputError, Result
from wayside.criterion import copied_from
from wayside.output.text import printable
from wayside.track_map import Network
from wayside.windows import Windows
from wayside_criteria.onboard.gyro_input import GyroInput
from wayside_criteria.onboard.gyro_turnout import GyroTurnout
from wayside_criteria.onboard.turnouts import Decision
from wayside_lab.plots.plot import Plot, is_a

_MOST_LABELS = 12
_STEP_S = 0.25
_MODE_COLOURS = {"closed_loop": "C0", "open_loop": "C9", "single_sensor": "C1", "coasting": "C3", "creeping": "C4"}


class OnboardPlot(Plot):
    def __init__(self, criterion: Criterion) -> None:
        super().__init__(criterion)
        self._name = copied_from(criterion) or criterion.name
        self._input = GyroInput(self.stream)
        self._windows = Windows(max(1, round(_STEP_S * self.stream.rate_hz)))
        self._speeds: list[tuple[float, float, str]] = []
        self._yaws: list[tuple[float, float]] = []
        self._decisions: list[Decision] = []

    def see(self, item: Block | Gap, results: list[Result]) -> None:
        super().see(item, results)
        if isinstance(item, Gap):
            self._yaws.append((item.first_sample / self.stream.rate_hz, np.nan))
            return
        self._decisions += getattr(self.criterion, "latest", [])
        reader = getattr(getattr(self.criterion, "locator", None), "reader", None)
        if reader is not None and reader.odometer.mode != "unknown":
            self._speeds.append((item.end_sample / item.rate_hz, 3.6 * reader.odometer.speed_mps, reader.odometer.mode))
        if reader is None and self._input.has_speed and self._name != "eddy-speed":
            for window in self._windows.of(item):
                time_s = (window.first_sample + len(window) / 2) / window.rate_hz
                self._speeds.append((time_s, 3.6 * float(window.side["speed_mps"].mean()), "odometer"))
                self._yaws.append((time_s, float(self._input.yaw_dps(window).mean())))

    def end(self, results: list[Result]) -> None:
        super().end(results)
        self._decisions += getattr(self.criterion, "latest", [])

    def draw(self, figure: Figure) -> None:
        if is_a(self.criterion, GyroTurnout):
            axes = figure.subplots(3, height_ratios=[2, 1, 1])
            self._draw_filter(axes[0])
            axes[1].plot(*np.reshape(self._yaws, (-1, 2)).T, linewidth=1)
            axes[1].set_ylabel("yaw rate (°/s)")
            axes[1].sharex(axes[2])
            named = {decision.id for decision in self._named()}
            for time_s, fields in self._of("turnout"):
                name = str(fields["id"]) if fields["id"] in named else ""
                _flag(axes[1], time_s, name, "C3" if fields["diverted"] else "C2" if name else "0.8")
        elif self._name == "train-location":
            axes = figure.subplots(3, height_ratios=[3, 1, 1])
            self._draw_route(axes[0], Network(self.criterion.settings.map))
            confidences = [(time_s, fields["confidence"]) for time_s, fields in self._of("location")]
            axes[1].plot(*np.reshape(confidences, (-1, 2)).T, ".-", linewidth=0.7, markersize=3)
            axes[1].set(ylabel="confidence", ylim=(-0.05, 1.05))
            axes[1].sharex(axes[2])
        else:
            axes = figure.subplots(1 + (self._name == "eddy-speed"), sharex=True, squeeze=False)[:, 0]
            if len(axes) > 1:
                axes[0].plot(*np.reshape([(t, fields["distance_m"]) for t, fields in self._of("speed")], (-1, 2)).T)
                axes[0].set_ylabel("distance (m)")
        self._draw_speed(axes[-1])
        figure.suptitle(self.criterion.name)

    def _of(self, kind: str) -> list[tuple[float, Any]]:
        return [(result.sample / self.stream.rate_hz, result.fields) for result in self.results if result.kind == kind]

    def _draw_speed(self, axis: Axes) -> None:
        speeds = self._speeds + [(time_s, fields["speed_kmh"], fields["mode"]) for time_s, fields in self._of("speed")]
        for mode in dict.fromkeys(mode for _, _, mode in speeds):
            points = np.array([(time_s, kmh) for time_s, kmh, its_mode in speeds if its_mode == mode])
            axis.plot(*points.T, ".", markersize=3, color=_MODE_COLOURS.get(mode, "0.4"), label=mode.replace("_", " "))
        switches = self._of("switch")
        if crowded := len(switches) > 4 * _MOST_LABELS:
            axis.set_title(f"{len(switches)} switches, too many to name; red has an error", loc="left", size="small")
        for time_s, fields in switches:
            words = () if crowded else (fields.get("switch"), fields["approach"], fields["set_to"], fields["error"])
            _flag(axis, time_s, " ".join(filter(None, words)), "C3" if fields["error"] else "C2")
        axis.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        axis.set(xlabel="time (s)", ylabel="speed (km/h)")
        if speeds:
            axis.legend(loc="lower right", bbox_to_anchor=(1, 1), fontsize="small", ncols=6, frameon=False)

    def _named(self) -> list[Decision]:
        """Those that the legend has room for: the highest peaks, in the order of the ride."""
        peaks = sorted(((-one.output.value, at) for at, one in enumerate(self._decisions) if one.output))
        return [self._decisions[at] for at in sorted(at for _, at in peaks[:_MOST_LABELS])]

    def _draw_filter(self, axis: Axes) -> None:
        outputs = [decision.output for decision in self._decisions if decision.output]
        shown = [(decision, decision.output) for decision in self._named() if decision.output]
        if len(outputs) > len(shown):
            diverted = sum(bool(decision.diverted) for decision in self._decisions)
            title = f"{len(outputs)} turnouts, {diverted} diverted. The {len(shown)} highest peaks are named"
            axis.set_title(f"{title}, and the other {len(outputs) - len(shown)} are grey.", size="medium")
            for output in outputs:
                axis.plot(output.shifts_m, output.values, color="0.8", linewidth=0.7)
        for decision, output in shown:
            verdict = f"{'diverted' if decision.diverted else 'stayed'}, S/N {decision.fields()['snr_db']:.1f} dB"
            label = f"turnout {printable(str(decision.id))}: {verdict}"
            (line,) = axis.plot(output.shifts_m, output.values, label=label)
            axis.plot(output.shift_m, output.value, "o", color=line.get_color())
        for index, threshold in enumerate({decision.threshold for decision, _ in shown}):
            axis.axhline(threshold, color="0.3", linestyle="--", linewidth=1, label=None if index else "threshold")
        axis.set(xlabel="shift from the stated place (m)", ylabel="output / expected peak")
        if shown:
            for text in axis.legend(loc="upper left", fontsize="small", ncols=1 + len(shown) // 5).get_texts():
                text.set_parse_math(False)
        else:
            axis.text(0.5, 0.5, "no turnout was reached", ha="center", transform=axis.transAxes)

    def _draw_route(self, axis: Axes, network: Network) -> None:
        fixes = [fields for _, fields in self._of("location") if "track" in fields]
        route = np.array([network.lines[fields["track"]].point(fields["offset_m"]) for fields in fixes], dtype=complex)
        turn = _draw_map(axis, network, route)
        if fixes:
            colours, route = [fields["confidence"] for fields in fixes], route * turn
            dots = axis.scatter(route.real, route.imag, c=colours, s=14, vmin=0, vmax=1, cmap="plasma_r", zorder=3)
            axis.figure.colorbar(dots, ax=axis, label="confidence", pad=0.01)
            axis.annotate("start", (route[0].real, route[0].imag), (0, 8), textcoords="offset points", ha="center")


def save_map(network: Network, path: Path) -> None:
    figure = Figure(figsize=(11, 6.5), dpi=110, layout="constrained")
    _draw_map(figure.subplots(), network, np.zeros(0, dtype=complex))
    try:
        figure.savefig(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot write the plot: {error}") from None


def _draw_map(axis: Axes, network: Network, route: Any) -> complex:
    """Turned so that it runs along the page, and stretched across it so that tracks stand apart. Gives the turn."""
    points = route if len(route) > 1 else np.concatenate([line.points for line in network.lines.values()])
    turn = complex(np.exp(-0.5j * np.angle(np.sum((points - points.mean()) ** 2))))
    for line in network.lines.values():
        axis.plot((line.points * turn).real, (line.points * turn).imag, color="0.6", linewidth=0.8)
    for switch in network.map.switches:
        toe = network.lines[switch.toe[0]].points[0 if switch.toe[1] == "start" else -1] * turn
        axis.plot(toe.real, toe.imag, "k.", markersize=3)
        if len(network.map.switches) <= _MOST_LABELS:
            name, place = printable(switch.id), (toe.real, toe.imag)
            axis.annotate(name, place, (0, -12), textcoords="offset points", ha="center", parse_math=False)
    along, across = (points * turn).real, (points * turn).imag
    axis.set(xlim=(along.min() - 30, along.max() + 30), ylim=(across.min() - 15, across.max() + 15))
    axis.set(xlabel=f"metres towards {(90 + np.degrees(np.angle(turn))) % 360:.0f}° from north", ylabel="metres across")
    return turn


def _flag(axis: Axes, time_s: float, text: str, colour: str) -> None:
    axis.axvline(time_s, color=colour, linewidth=0.8)
    place = axis.get_xaxis_transform()
    axis.text(
        time_s, 0.98, printable(text), transform=place, rotation=90, va="top", ha="right", size=8, parse_math=False
    )

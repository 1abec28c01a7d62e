"""The fibre's waterfall: distance against time, with tracks and alarms over it."""

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from wayside import Block, Criterion, Gap, Result
from wayside_criteria.das.trains import DasTrains
from wayside_lab.plots.plot import Plot, is_a

_MOST_ROWS, _MOST_COLUMNS = 2400, 1200
_OUTLINE = [withStroke(linewidth=2.5, foreground="black")]


class Waterfall:
    """An image of bounded size, time × place. Neighbours merge by their maximum as a recording grows."""

    def __init__(self, step_s: float) -> None:
        self._step_s = step_s
        self._rows: dict[int, NDArray[np.float32]] = {}

    def add(self, time_s: float, values: NDArray[np.float32]) -> None:
        group = -(-len(values) // _MOST_COLUMNS)
        self._merge(int(time_s / self._step_s), np.fmax.reduceat(values, np.arange(0, len(values), group)))
        while time_s / self._step_s > _MOST_ROWS:
            rows, self._rows, self._step_s = self._rows, {}, 2 * self._step_s
            for index, row in rows.items():
                self._merge(index // 2, row)

    def _merge(self, index: int, row: NDArray[np.float32]) -> None:
        self._rows[index] = np.fmax(self._rows.get(index, row), row)

    def draw(self, axis: Axes, span: tuple[float, float], label: str, limits: tuple[float, float] | None) -> None:
        axis.set_facecolor("0.6")
        if not self._rows:
            return
        image = np.full((max(self._rows) + 1, len(next(iter(self._rows.values())))), np.nan, np.float32)
        for index, row in self._rows.items():
            image[index] = row
        if limits is None and np.isfinite(image).any():
            limits = (float(np.nanquantile(image, 0.02)), float(np.nanmax(image)))
        extent = (0, len(image) * self._step_s, *span)
        drawn = axis.imshow(image.T, "magma", aspect="auto", origin="lower", extent=extent, clim=limits)
        axis.figure.colorbar(drawn, ax=axis, label=label, pad=0.01)


class DasPlot(Plot):
    def __init__(self, criterion: Criterion) -> None:
        super().__init__(criterion)
        settings = criterion.settings
        if is_a(criterion, DasTrains):
            self._level = Waterfall(criterion.window_s)
            criterion.on_window = lambda time_s, _, profile: self._level.add(
                time_s, np.where(profile.blind, np.nan, profile.level_db)
            )
        else:
            step_s = settings.step_s or settings.window_s
            self._level, self._activity = Waterfall(step_s), Waterfall(step_s)

    def see(self, item: Block | Gap, results: list[Result]) -> None:
        for result in results:
            if result.kind == "flatness":
                time_s, power_db = result.sample / self.stream.rate_hz, result.fields["power_db"]
                dead = power_db < -360
                self._level.add(time_s, np.where(dead, np.nan, power_db))
                self._activity.add(time_s, np.where(dead, np.nan, 1 - result.fields["esf"]))
            elif result.kind != "waterfall":
                self.results.append(result)

    def draw(self, figure: Figure) -> None:
        if is_a(self.criterion, DasTrains):
            axis = figure.subplots()
            cells = self.criterion.cells
            span_m = (cells.from_m - cells.width_m / 2, cells.at_m[-1] + cells.width_m / 2)
            self._level.draw(axis, span_m, "dB over the noise", (0, 45))
            axis.set(ylabel="chainage (m)", ylim=span_m, title="das-trains: heads solid, tails dashed; grey is unknown")
            axis.autoscale(False)
            self._draw_tracks(axis)
            self._draw_alarms(axis)
        else:
            top, axis = figure.subplots(2, sharex=True)
            spacing_m, whiten = self.stream.spacing_m, self.criterion.settings.whiten
            span = (-0.5 * (spacing_m or 1), (self.stream.channels - 0.5) * (spacing_m or 1))
            self._activity.draw(top, span, "1 − ESF", None)
            self._level.draw(axis, span, "band power (dB over the noise)" if whiten else "band power (dB)", None)
            top.set_title(f"das-flatness, {'whitened' if whiten else 'plain'}; grey is unknown")
            for panel in (top, axis):
                panel.set_ylabel("along the fibre (m)" if spacing_m else "channel")
        axis.set_xlabel("time (s)")

    def _draw_tracks(self, axis: Axes) -> None:
        tracks = defaultdict(list)
        for result in self.results:
            if result.kind == "position":
                point = (result.sample / self.stream.rate_hz, result.fields["head_m"], result.fields["tail_m"])
                tracks[result.fields["train"]].append(point)
        for train, points in tracks.items():
            times_s, heads_m, tails_m = np.array(points).T
            axis.plot(times_s, heads_m, "-", times_s, tails_m, "--", color="cyan", linewidth=1)
            if len(tracks) <= 60:
                place = (times_s[len(points) // 3], heads_m[len(points) // 3])
                axis.annotate(str(train), place, color="white", path_effects=_OUTLINE)

    def _draw_alarms(self, axis: Axes) -> None:
        for result in self.results:
            if result.fields.get("active"):
                place = (result.sample / self.stream.rate_hz, result.fields["at_m"])
                axis.plot(*place, "o", markersize=11, markerfacecolor="none", markeredgecolor="lime")
                name = result.kind.replace("_", " ")
                axis.annotate(name, place, (8, 8), textcoords="offset points", color="lime", path_effects=_OUTLINE)

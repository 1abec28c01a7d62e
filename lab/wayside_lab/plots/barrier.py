"""The barrier from above, and one beam's peak against its threshold."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from numpy.typing import NDArray

from wayside import Block, Criterion, Gap, Result
from wayside.families.barrier.geometry import AXIAL
from wayside_criteria.barrier.beams import View
from wayside_criteria.barrier.ir_barrier import IrBarrier
from wayside_lab.plots.plot import Plot

_MOST_LOOKS = 2000
_MOST_LABELS = 6
_LIT, _CUT, _UNKNOWN, _REGION = "#7fb8a4", "#c62828", "#9e9e9e", "#f2a900"


class BarrierPlot(Plot):
    criterion: IrBarrier

    def __init__(self, criterion: Criterion) -> None:
        super().__init__(criterion)
        self.criterion.on_look = self._note
        self._looks: list[tuple[float, NDArray[np.float32]]] = []
        self._spacing_s = 0.0
        self._recent: dict[int, View] = {}
        self._shown: tuple[tuple[int, int, int], float, View, list[Result]] | None = None
        self._open: dict[str, Result] = {}
        self._end_s = 0.0

    def _note(self, time_s: float, view: View) -> None:
        self._recent[round(time_s * self.stream.rate_hz) - 1] = view
        look = np.array([view.peak, view.threshold, view.expected], dtype=np.float32)
        if self._looks and time_s - self._looks[-1][0] < self._spacing_s:
            self._looks[-1] = (self._looks[-1][0], _darker(self._looks[-1][1], look))
            return
        self._looks.append((time_s, look))
        if len(self._looks) >= _MOST_LOOKS:
            pairs = zip(self._looks[::2], self._looks[1::2], strict=True)
            self._looks = [(first[0], _darker(first[1], second[1])) for first, second in pairs]
            self._spacing_s = (time_s - self._looks[0][0]) / len(self._looks)

    def see(self, item: Block | Gap, results: list[Result]) -> None:
        """Keep the moment with the most obstacles that are not trains, or else the one with most beams out."""
        self.results += [result for result in results if result.kind not in self.criterion.series]
        if isinstance(item, Block):
            self._end_s = item.end_sample / item.rate_hz
        alarms = [result for result in results if result.kind == "obstacle"]
        for sample, view in self._recent.items():
            news = [alarm for alarm in alarms if alarm.sample == sample]
            self._open |= {alarm.fields["id"]: alarm for alarm in news}
            active = [alarm for alarm in self._open.values() if alarm.fields["active"]]
            if active and not any(alarm.fields["active"] for alarm in news):
                continue
            rank = (sum(alarm.fields["object"] != "train" for alarm in active), len(active), int((~view.lit).sum()))
            if self._shown is None or rank > self._shown[0]:
                self._shown = (rank, (sample + 1) / self.stream.rate_hz, view, active)
        self._recent.clear()

    def draw(self, figure: Figure) -> None:
        above, trace = figure.subplots(2, height_ratios=(3, 2))
        if self._shown is None:
            above.set_title("ir-barrier: no code was received, so nothing is known")
            return
        _, time_s, view, alarms = self._shown
        self._draw_beams(above, view, alarms)
        above.set_title(f"ir-barrier: the beams from above at {time_s:.2f} s")
        self._draw_trace(trace, view)

    def _draw_beams(self, axes: Axes, view: View, alarms: list[Result]) -> None:
        settings, receivers = self.criterion.settings, self.criterion.receivers
        exists = settings.beams(receivers)
        lines = np.zeros((3, receivers, 2, 2))
        lines[..., 0, 0] = settings.emitters(receivers) * settings.pitch_m
        lines[..., 1, 0], lines[..., 1, 1] = np.arange(receivers) * settings.pitch_m, settings.span_m
        for label, beams, colour, style in (
            ("lit", view.lit, _LIT, "-"),
            ("cut", view.dark, _CUT, "-"),
            ("unknown", exists & ~view.lit & ~view.dark, _UNKNOWN, ":"),
        ):
            if beams.any():
                drawn = LineCollection(list(lines[beams]), colors=colour, linestyles=style, linewidths=0.9, label=label)
                axes.add_collection(drawn)
        for zone in settings.site_zones():
            axes.axhspan(zone.from_m, zone.to_m, facecolor="#eeeef6" if zone.vital else "none", ec="#cccccc", zorder=0)
            name, middle_m = zone.name + "\n(vital)" * zone.vital, (zone.from_m + zone.to_m) / 2
            axes.text(1.005, middle_m, name, transform=axes.get_yaxis_transform(), va="center", parse_math=False)
        for number, fields in enumerate(alarm.fields for alarm in alarms):
            corner = (fields["along_min_m"], fields["across_min_m"])
            size = (fields["along_max_m"] - corner[0], fields["across_max_m"] - corner[1])
            label = f"{fields['object']}, {'vital' if fields['vital'] else 'not vital'}"
            axes.add_patch(Rectangle(corner, *size, fc=_REGION + "55", ec=_REGION, lw=2, zorder=3))
            if number < _MOST_LABELS:
                middle = (corner[0] + size[0] / 2, corner[1] + size[1] / 2)
                axes.text(
                    *middle, label, ha="center", va="center", fontsize="small", bbox={"fc": "white", "ec": "none"}
                )
        axes.autoscale_view()
        axes.set(xlabel="along the track (m)", ylabel="across, from the emitters (m)", ylim=(0, settings.span_m))
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize="small")

    def _draw_trace(self, axes: Axes, view: View) -> None:
        """The axial beam that is weakest in the picture above."""
        receiver = int((view.peak[AXIAL] / np.maximum(view.expected[AXIAL], 1e-30) + view.lit[AXIAL]).argmin())
        times_s = [time_s for time_s, _ in self._looks]
        peak, threshold, expected = np.array([look[:, AXIAL, receiver] for _, look in self._looks]).T
        axes.step(times_s, peak, ".-", where="post", color="#1f5fa8", markersize=3, linewidth=0.8, label="peak")
        axes.step(times_s, expected, "--", where="post", color="#555555", linewidth=0.8, label="expected")
        axes.step(times_s, threshold, where="post", color=_CUT, linewidth=1, label="threshold")
        changes = [
            (r.sample / self.stream.rate_hz, _state_at(r, receiver)) for r in self.results if r.kind == "barrier"
        ]
        for state, colour in (("obstacle", _REGION), ("unknown", _UNKNOWN)):
            ends = [*(time_s for time_s, _ in changes[1:]), self._end_s]
            spans = [(at_s, end_s - at_s) for (at_s, one), end_s in zip(changes, ends, strict=False) if one == state]
            if spans:
                axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), fc=colour + "44", label=state)
        axes.set(xlabel="time (s)", ylabel=f"axial beam of receiver {receiver}", xlim=(0, self._end_s))
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, fontsize="small")


def _state_at(result: Result, receiver: int) -> str:
    """An obstacle anywhere, or else what is known of this receiver's own stretch."""
    if result.fields["state"] == "obstacle":
        return "obstacle"
    return "unknown" if receiver in result.fields["blind"] else "clear"


def _darker(first: NDArray[np.float32], second: NDArray[np.float32]) -> NDArray[np.float32]:
    """Beam by beam, the look with the lower peak, so that thinning a long run hides no cut."""
    return np.where(first[0] <= second[0], first, second)

"""The plot that suits any criterion, and the choice of a better one for a sensor family."""

from collections import defaultdict
from numbers import Real
from pathlib import Path
from pkgutil import resolve_name

from matplotlib.figure import Figure

from wayside import Block, Criterion, Gap, InputError, Result

_BY_FAMILY = {
    "track_circuit": "wayside_agent.plots.track_circuit:TrackCircuitPlot",
    "das": "wayside_agent.plots.das:DasPlot",
    "barrier": "wayside_agent.plots.barrier:BarrierPlot",
    "onboard": "wayside_agent.plots.onboard:OnboardPlot",
}
_MOST_PANELS = 8


class Plot:
    """Sees the whole run go by, then draws it. This one gives each numeric field a panel against time."""

    def __init__(self, criterion: Criterion) -> None:
        self.criterion = criterion
        self.stream = criterion.stream
        self.results: list[Result] = []

    def see(self, item: Block | Gap, results: list[Result]) -> None:
        """Each piece of input with the results that it gave."""
        self.results += results

    def end(self, results: list[Result]) -> None:
        self.results += results

    def draw(self, figure: Figure) -> None:
        panels: dict[str, dict[int | None, list[tuple[float, float]]]] = defaultdict(lambda: defaultdict(list))
        for result in self.results:
            for name, value in result.fields.items():
                if isinstance(value, Real):
                    point = (result.sample / self.stream.rate_hz, float(value))
                    panels[f"{result.kind}\n{name}"][result.channel].append(point)
        shown = list(panels.items())[:_MOST_PANELS]
        axes = figure.subplots(max(1, len(shown)), sharex=True, squeeze=False)[:, 0]
        for axis, (label, channels) in zip(axes, shown, strict=False):
            for channel, points in channels.items():
                axis.plot(*zip(*points, strict=True), ".", markersize=4, label=f"channel {channel}")
            if 1 < len(channels) <= 8:
                axis.legend(loc="upper right", fontsize="small")
            axis.set_ylabel(label)
        axes[0].set_title(self.criterion.name if shown else f"{self.criterion.name}: no numeric results")
        axes[-1].set_xlabel("time (s)")

    def save(self, path: Path) -> None:
        figure = Figure(figsize=(11, 6.5), dpi=110, layout="constrained")
        self.draw(figure)
        try:
            figure.savefig(path)
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot write the plot: {error}") from None


def plot_for(criterion: Criterion) -> Plot:
    package, _, rest = type(criterion).__module__.partition(".")
    if package != "wayside_criteria":
        return Plot(criterion)
    plot: Plot = resolve_name(_BY_FAMILY[rest.partition(".")[0]])(criterion)
    return plot

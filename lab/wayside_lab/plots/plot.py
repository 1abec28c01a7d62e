"""The plot that suits any criterion, and the choice of a better one for a sensor family."""

from collections import defaultdict
from numbers import Real
from pathlib import Path
from pkgutil import resolve_name
from typing import TypeGuard, TypeVar

from matplotlib.figure import Figure

from wayside import Block, Criterion, Gap, InputError, Result
from wayside.criterion import copied_from
from wayside.family import families

_MOST_PANELS = 8
_Kind = TypeVar("_Kind", bound=Criterion)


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
    """A family's plot suits its own criteria and the copies that were made of them."""
    reference = f"{type(criterion).__module__}:{type(criterion).__qualname__}"
    for family in families():
        if family.plot and (reference in family.criteria.values() or copied_from(criterion) in family.criteria):
            plot: Plot = resolve_name(family.plot)(criterion)
            return plot
    return Plot(criterion)


def is_a(criterion: Criterion, kind: type[_Kind]) -> TypeGuard[_Kind]:
    """Whether it is that criterion, or a copy of it."""
    return isinstance(criterion, kind) or copied_from(criterion) == kind.name

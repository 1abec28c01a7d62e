"""The plot that suits any criterion, and the choice of a better one for a sensor family."""

import io
from collections import defaultdict
from datetime import datetime, timedelta
from numbers import Real
from pathlib import Path
from pkgutil import resolve_name
from typing import TypeGuard, TypeVar

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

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

    def figure(self) -> Figure:
        """Drawn, with UTC under the seconds of each axis that is labelled "time (s)"."""
        figure = _Shown(figsize=(11, 6.5), dpi=110, layout="constrained")
        self.draw(figure)
        if self.stream.start_ns is not None:
            _add_utc(figure, datetime(1970, 1, 1) + timedelta(microseconds=self.stream.start_ns // 1000))
        return figure

    def save(self, path: Path) -> None:
        figure = self.figure()
        try:
            figure.savefig(path)
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot write the plot: {error}") from None


class _Shown(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it, whether or not pyplot is in use."""
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def _add_utc(figure: Figure, start: datetime) -> None:
    timed = [axis for axis in figure.axes if axis.get_xlabel().startswith("time (s)")]
    for axis in timed:
        span_s = abs(axis.get_xlim()[1] - axis.get_xlim()[0])

        def label(time_s: float, _: object, span_s: float = span_s) -> str:
            moment = start + timedelta(seconds=time_s)
            clock = f"{moment:%m-%d %H:%M}" if span_s > 86400 else moment.time().isoformat("milliseconds")
            return f"{time_s:.10g}\n{clock[:8] if 10 < span_s <= 86400 else clock}"

        axis.xaxis.set_major_formatter(FuncFormatter(label))
        axis.xaxis.set_major_locator(MaxNLocator(max(2, round(8 * axis.get_position().width)), steps=[1, 2, 5, 10]))
        axis.set_xlabel(axis.get_xlabel().replace("time (s)", f"time (s) and UTC, from {start:%Y-%m-%d}", 1))
    if not timed:
        figure.supxlabel(f"The recording starts at {start:%Y-%m-%d %H:%M:%S} UTC.", fontsize="small")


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

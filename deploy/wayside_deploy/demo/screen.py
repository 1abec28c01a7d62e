"""The demo in the terminal: a running account, and on a real terminal the circuits' levels under it."""

import time
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from wayside_deploy.demo.site import CIRCUIT_BOX, CIRCUITS
from wayside_deploy.demo.story import Line, Story
from wayside_supervisor.core import Supervisor
from wayside_supervisor.series import StoreUnavailableError
from wayside_supervisor.storage.records import SECOND_NS, Record, Selection

_BAR_CELLS, _BAR_MV = 20, 1000


class Screen:
    def __init__(self, supervisor: Supervisor, is_simulated: bool) -> None:
        self._supervisor, self._is_simulated = supervisor, is_simulated
        self._console = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._story = Story(supervisor.events, tell_all=not is_simulated)

    def __enter__(self) -> Self:
        if self._is_simulated and self._console.is_terminal:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.update()
        self._live.stop()

    def say(self, text: str) -> None:
        self._console.print(text)

    def tell(self, line: Line, time_ns: int | None = None) -> None:
        clock = time.strftime("%H:%M:%S", time.localtime(time_ns and time_ns / SECOND_NS))
        self._console.print(Text.assemble((f"{clock}  ", "dim"), (line.text, "bold red" if line.is_alarm else "")))

    def update(self) -> None:
        for time_ns, line in self._story.news():
            self.tell(line, time_ns)
        if self._live.is_started:
            self._live.update(self._circuits(), refresh=True)

    def _circuits(self) -> Table:
        levels = self._newest("level", "track-circuit")
        table = Table("circuit", "carrier level", "receiver", "shunt", box=None, padding=(0, 3, 0, 0), title=" ")
        for channel, name in enumerate(CIRCUITS):
            level = levels.get(channel)
            rms_mv = float(level.fields.get("rms_mv", 0)) if level else 0.0
            bar = "█" * round(_BAR_CELLS * min(rms_mv / _BAR_MV, 1))
            verdict = Text("LOSS OF SHUNT", "bold red") if channel in self._story.losses else Text("no loss")
            state = self._story.occupancy.get(channel, "unknown")
            table.add_row(name, f"{bar:·<{_BAR_CELLS}} {rms_mv:4.0f} mV" if level else "", f"{state:<8}", verdict)
        return table

    def _newest(self, kind: str, criterion: str) -> dict[int | None, Record]:
        since_ns = self._supervisor.now_ns() - 5 * SECOND_NS
        try:
            records = self._supervisor.series.query(Selection(CIRCUIT_BOX, kind, criterion, since_ns=since_ns))
        except StoreUnavailableError:
            return {}
        return {record.channel: record for record in records}

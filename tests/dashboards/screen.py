"""Dashboards as Grafana would show them, from `shown/show.js`. It needs the packages that `make grafana` installs."""

import json
import subprocess
from datetime import UTC, datetime
from pathlib import Path

from wayside_dashboards import catalogue
from wayside_dashboards.names import CONSOLE

BOARDS = {board["title"]: board for board in catalogue.dashboards(CONSOLE)}


class Panel:
    def __init__(self, from_ms, to_ms, frames, figures=()):
        self.from_ms, self.to_ms, self.frames = from_ms, to_ms, frames
        self.figures = [(one["text"], one.get("colour")) for one in figures]

    @property
    def rows(self):
        """A table's texts."""
        return [
            {column["name"]: column["cells"][index]["text"] for column in frame}
            for frame in self.frames
            for index in range(len(frame[0]["cells"]))
        ]

    @property
    def series(self):
        """Each series' points that have a value, as a time in milliseconds and a cell."""
        return {
            values["name"]: [
                (time["value"], cell)
                for time, cell in zip(times["cells"], values["cells"], strict=True)
                if cell["value"] is not None
            ]
            for times, values in self.frames
        }

    @property
    def texts(self):
        return {name: [cell["text"] for _, cell in points] for name, points in self.series.items()}

    @property
    def bands(self):
        """A timeline's rows: the words and colour of each band in the range. A state lasts until the next point."""
        rows = {}
        for name, points in self.series.items():
            before = [cell for time_ms, cell in points if time_ms <= self.from_ms]
            cells = before[-1:] + [cell for time_ms, cell in points if self.from_ms < time_ms < self.to_ms]
            shown = [(cell["text"], cell["colour"]) for cell in cells]
            rows[name] = [one for index, one in enumerate(shown) if index == 0 or one != shown[index - 1]]
        return rows

    @property
    def is_covered(self):
        """Whether Grafana would lay "Data outside time range" over it."""
        times_ms = [cell["value"] for frame in self.frames for cell in frame[0]["cells"]]
        return bool(times_ms) and (max(times_ms) < self.from_ms or min(times_ms) > self.to_ms)


class Screen:
    def __enter__(self):
        command = ["node", Path(__file__).with_name("shown") / "show.js"]
        self._node = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8")
        return self

    def __exit__(self, *_):
        self._node.communicate()

    def show(self, title, url, database="wayside", span_s=None, **chosen):
        """Its panels by their titles. Without a span or a choice, it is as the dashboard opens."""
        board = BOARDS[title]
        times = board["time"]
        if span_s:
            texts = (datetime.fromtimestamp(one, UTC).isoformat(timespec="milliseconds") for one in span_s)
            times = {name: text.replace("+00:00", "Z") for name, text in zip(("from", "to"), texts, strict=True)}
        databases = {one["uid"]: one["jsonData"]["dbName"] for one in catalogue.data_sources("", database, "", None)}
        request = {"board": board, "url": url, "databases": databases, "chosen": chosen, **times}
        print(json.dumps(request), file=self._node.stdin, flush=True)
        answer = json.loads(self._node.stdout.readline() or '{"error": "node has ended"}')
        assert "error" not in answer, answer["error"]
        for name, value in chosen.items():
            assert set([value] if isinstance(value, str) else value) <= set(answer["offered"][name]), "not on offer"
        return {title: Panel(**panel) for title, panel in answer["panels"].items()}

"""The health of every box."""

from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.builders.timeseries import Panel
from grafana_foundation_sdk.models.dashboard import DynamicConfigValue

from wayside_dashboards import frame
from wayside_dashboards.panels import BAD, GOOD, WARNING, Steps, figure, graph, listing, months
from wayside_dashboards.query import BOX, Query, latest, points, trend

_LATEST = f'FROM "health" WHERE {BOX} AND time > now() - 3m GROUP BY "box"'
_COLUMNS = "clock_quality sandboxed cpu_percent memory_mb disk_free_mb backlog_records gaps dropped_events uptime_s"
_LOW_DISK: Steps = ((None, BAD), (200, WARNING), (1000, GOOD))


def build() -> Dashboard:
    units = {"cpu_percent": "percent", "memory_mb": "decmbytes", "disk_free_mb": "decmbytes", "uptime_s": "dtdurations"}
    raised = f"{BOX} AND \"change\" = 'raised'"
    content = [
        figure(
            "Boxes reporting",
            "In the last three minutes.",
            "none",
            _across("count", "uptime_s"),
            ((None, BAD), (1, "text")),
        ).no_value("0"),
        figure(
            "Alarms raised",
            "In the range shown.",
            "none",
            points('count("alarm_id")', "alarm", raised),
            ((None, GOOD), (1, WARNING)),
        ).no_value("0"),
        figure("Greatest backlog", "Records that wait on one box.", "short", _across("max", "backlog_records")),
        figure("Least free disk", "On any one box.", "decmbytes", _across("min", "disk_free_mb"), _LOW_DISK),
        frame.alarms(),
        listing(
            "Boxes",
            "The last report of each box, and its time. Reports count from a day before the range shown.",
            latest(_COLUMNS, "health", BOX, "box"),
            units,
        ).override_by_name("Time", [DynamicConfigValue("displayName", "last heard")]),
        frame.heard().height(8),
        _health("Processor", "100% is one core.", "percent", 'mean("cpu_percent")', ((None, GOOD), (80, BAD))),
        _health("Memory", "All of the agent's processes.", "decmbytes", 'max("memory_mb")'),
        _health("Backlog", "Records that the supervisor has not acknowledged.", "short", 'max("backlog_records")'),
        _health("Free disk", "Where the box keeps its state.", "decmbytes", 'min("disk_free_mb")', _LOW_DISK),
        months(
            "Memory over months",
            "A steady rise is a leak.",
            "decmbytes",
            trend('max("max_memory_mb")', "health", BOX, "box", "$tag_box"),
        ),
    ]
    return frame.board("Fleet", "The health of every box.", "fleet", [frame.any_boxes("health")], content, "now-6h")


def _across(function: str, name: str) -> Query:
    return Query(f'SELECT {function}("latest") FROM (SELECT last("{name}") AS "latest" {_LATEST})')


def _health(title: str, about: str, unit: str, select: str, limits: Steps = ()) -> Panel:
    return graph(title, about, unit, trend(select, "health", BOX, "box", "$tag_box"), step="2m", limits=limits)

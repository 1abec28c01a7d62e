"""Trains along one box's fibre."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from wayside_dashboards import frame
from wayside_dashboards.panels import GOOD, METRES, UNKNOWN, WARNING, dots, listing, months, shades, timeline
from wayside_dashboards.query import OF_BOX, OF_CHANNEL, known_states, newest, points, trend

_FIBRE = {"ok": ("watching", GOOD), "degraded": ("partly blind", WARNING), "unknown": ("unknown", UNKNOWN)}


def build() -> Dashboard:
    units = {"speed_kmh": "velocitykmh", "duration_s": "s"} | dict.fromkeys(("length_m", "from_m", "to_m"), METRES)
    content = [
        frame.heard(),
        timeline(
            "Fibre",
            "Whether the tracker can hear the line.",
            _FIBRE,
            known_states("fibre", "source", "$tag_source"),
        ).height(4),
        dots(
            "Trains by chainage",
            "The head and the tail of every train.",
            METRES,
            points('"head_m" AS "head", "tail_m" AS "tail"', "position", OF_BOX, alias="$col"),
        ),
        dots(
            "Speed",
            "Positive is towards higher chainage.",
            "velocitykmh",
            points('"speed_kmh"', "position", OF_BOX, alias="speed"),
        ),
        shades(
            "Activity by channel",
            "One minus the spectral flatness, where das-flatness runs. A row is a group of channels, by its first.",
            trend('1 - min("esf")', "flatness", f"{OF_CHANNEL} AND \"channel\" != ''", "channel", "$tag_channel"),
        ),
        frame.alarms(),
        listing(
            "Trains",
            "One row for each train that has left.",
            newest("train speed_kmh length_m from_m to_m duration_s whole ended", "train", OF_BOX),
            units,
        ),
        months(
            "Trains' level over months",
            "How far trains stand above the noise. A fall suggests a change in the cable or the interrogator.",
            "dB",
            trend('mean("level_db")', "train", OF_BOX, "source", "$tag_source"),
        ).interval("1d"),
    ]
    variables = [frame.one_box("fibre"), frame.channels("flatness", "Channel")]
    return frame.board("Fibre", "Trains along one box's fibre.", "fibre/${box}", variables, content)

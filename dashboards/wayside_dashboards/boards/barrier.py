"""One box's infrared barrier."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from wayside_dashboards import frame
from wayside_dashboards.panels import BAD, FINE_METRES, GOOD, UNKNOWN, WARNING, Steps, graph, listing, months, timeline
from wayside_dashboards.query import OF_BOX, OF_CHANNEL, known_states, newest, trend

_RECEIVER = "receiver $tag_channel"
_MARGIN: Steps = ((None, BAD), (0, WARNING), (3, GOOD))
_BARRIER = {"clear": ("clear", GOOD), "obstacle": ("OBSTACLE", BAD), "unknown": ("unknown", UNKNOWN)}


def build() -> Dashboard:
    region = ("along_min_m", "along_max_m", "across_min_m", "across_max_m")
    content = [
        frame.heard(),
        timeline(
            "Barrier",
            "A blinded stretch is unknown, never clear.",
            _BARRIER,
            known_states("barrier", "source", "$tag_source"),
        ).height(4),
        graph(
            "Margin of each receiver",
            "The light that its weakest beam can still lose. At 0 dB it cannot be judged.",
            "dB",
            trend('min("margin_db")', "margin", OF_CHANNEL, "channel", _RECEIVER),
            step="2m",
            limits=_MARGIN,
        ),
        graph(
            "Loss in the air",
            "What all beams lose together, as in fog.",
            "dB",
            trend('max("loss_db")', "air", OF_BOX, "source", "$tag_source"),
            step="2m",
        ),
        frame.alarms(),
        listing(
            "Objects",
            "Each change of an object in the beams.",
            newest(f"id object active vital zones {' '.join(region)}", "obstacle", OF_BOX),
            dict.fromkeys(region, FINE_METRES),
        ),
        months(
            "Light over months",
            "Each receiver's share of a clean lens's light. Plan cleaning from its fall.",
            "percentunit",
            trend('mean("mean_light")', "margin", OF_CHANNEL, "channel", _RECEIVER),
        ),
    ]
    variables = [frame.one_box("barrier"), frame.channels("margin", "Receiver")]
    return frame.board("Barrier", "One box's infrared barrier.", "barrier/${box}", variables, content)

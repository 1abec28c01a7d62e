"""One measuring vehicle."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from wayside_dashboards import frame
from wayside_dashboards.panels import (
    BAD,
    FINE_METRES,
    GOOD,
    METRES,
    UNKNOWN,
    WARNING,
    graph,
    listing,
    months,
    places,
    timeline,
)
from wayside_dashboards.query import OF_BOX, known_states, newest, trend

_STATES = {
    "two_sensors": ("two sensors", GOOD),
    "one_sensor": ("one sensor", WARNING),
    "known": ("track known", GOOD),
    "ambiguous": ("track unsure", WARNING),
    "unknown": ("unknown", UNKNOWN),
}


def build() -> Dashboard:
    place = 'last("latitude") AS "latitude", last("longitude") AS "longitude", last("track") AS "track"'
    content = [
        frame.heard(),
        timeline(
            "Sensors",
            "Whether the vehicle knows its speed and its track.",
            _STATES,
            known_states("odometer", "source", "speed"),
            known_states("fix", "source", "location"),
        ).height(5),
        graph(
            "Speed", "Negative is backwards.", "velocitykmh", trend('mean("speed_kmh")', "speed", OF_BOX, alias="speed")
        ),
        places("Route", "Where the map gives coordinates.", trend(place, "location", OF_BOX)),
        graph(
            "Confidence in the track",
            "The weight of the likeliest route.",
            "percentunit",
            trend('min("confidence")', "location", OF_BOX, alias="confidence"),
            limits=((None, BAD), (0.9, GOOD)),
        )
        .min(0)
        .max(1),
        graph(
            "Error along the track",
            "It grows with distance, and each switch resets it.",
            FINE_METRES,
            trend('max("error_m")', "location", OF_BOX, alias="error"),
        ),
        listing(
            "Turnouts, from the gyro",
            "Each decision with its signal-to-noise ratio.",
            newest("id diverted snr_db false_alarm_chance", "turnout", OF_BOX),
            {"snr_db": "dB", "false_alarm_chance": "sci"},
        ).span(12),
        listing(
            "Switches, from the eddy currents",
            "An error names a sequence of parts that no switch has.",
            newest("switch approach set_to error distance_m", "switch", OF_BOX),
            {"distance_m": METRES},
        ).span(12),
        months(
            "Gyro bias over months",
            "As calibrated on straight track.",
            "rotdegs",
            trend('mean("mean_bias_dps")', "gyro_calibration", OF_BOX, alias="bias"),
        ),
    ]
    variables = [frame.one_box("speed", "gyro")]
    return frame.board("On board", "One measuring vehicle.", "boxes/${box}", variables, content)

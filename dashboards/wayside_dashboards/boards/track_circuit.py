"""One box's track circuits."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from wayside_dashboards import frame
from wayside_dashboards.panels import (
    BAD,
    BUSY,
    GOOD,
    MILLIVOLTS,
    UNKNOWN,
    WARNING,
    Steps,
    dots,
    graph,
    listing,
    months,
    timeline,
)
from wayside_dashboards.query import OF_CHANNEL, Query, known_states, newest, points, trend

_CIRCUIT = "circuit $tag_channel"
_BY_CRITERION = "circuit $tag_channel, $tag_criterion"
_RECEIVER: Steps = ((None, "transparent"), (60, WARNING), (160, BUSY), (220, GOOD))
_OCCUPANCY = {"clear": ("clear", GOOD), "occupied": ("occupied", BUSY), "unknown": ("unknown", UNKNOWN)}
_LOSS = {"true": ("LOSS OF SHUNT", BAD), "false": ("none seen", GOOD), "unknown": ("unknown", UNKNOWN)}
_WATCH = {
    "watching": ("watching", GOOD),
    "true": ("doubtful shunt", WARNING),
    "false": ("no doubt", GOOD),
    "unknown": ("unknown", UNKNOWN),
}


def build() -> Dashboard:
    passage = "channel duration_s min_mv max_mv poor_s lost_s drop_delay_s pick_up_delay_s tags"
    loss = "channel criterion active evidence residual_mv clear_mv duration_s max_mv dropped"
    # A criterion also says at its start that there is no loss.
    losses = f'{OF_CHANNEL} AND ("active" = true OR "duration_s" >= 0)'
    content = [
        frame.heard(),
        timeline(
            "Occupancy",
            "As an ordinary receiver reads it.",
            _OCCUPANCY,
            known_states("occupancy", "channel criterion", _CIRCUIT, of_channel=True),
        ),
        timeline(
            "Loss of shunt",
            "The receiver reads clear while the level or the harmonic shows a train.",
            _LOSS,
            known_states("loss_of_shunt", "channel criterion", _BY_CRITERION, of_channel=True),
        ),
        timeline(
            "Watch for a loss",
            "Whether shunt-loss can judge the circuit. A doubt is a low, still level: a standing train or a fault.",
            _WATCH,
            known_states("shunt_watch", "channel", _CIRCUIT, of_channel=True),
            known_states("doubtful_shunt", "channel", f"{_CIRCUIT}, doubt", of_channel=True),
        ),
        graph(
            "Level",
            "The least of each step. The lines are UM71's: a poor shunt above 60 mV, drop at 160, pick-up at 220.",
            MILLIVOLTS,
            trend('min("rms_mv")', "level", OF_CHANNEL, "channel", _CIRCUIT),
            limits=_RECEIVER,
        ),
        graph(
            "Third harmonic against its threshold",
            "Above 1, the criterion sees a bad contact. Only third-harmonic and coherent-harmonic report it.",
            "none",
            _harmonic(),
            limits=((None, "transparent"), (1, BAD)),
        ).no_value("No harmonic criterion runs here"),
        dots(
            "Residual of each passage",
            "The greatest level while the train was in the circuit.",
            MILLIVOLTS,
            points('"max_mv"', "passage", OF_CHANNEL, "channel", _CIRCUIT),
            limits=_RECEIVER,
        ),
        graph(
            "Health score",
            "100 is the circuit's own baseline, with no fault.",
            "none",
            trend('min("score")', "circuit_health", OF_CHANNEL, "channel", _CIRCUIT),
            step="2m",
            limits=((None, BAD), (50, WARNING), (80, GOOD)),
        )
        .min(0)
        .max(100),
        frame.alarms(),
        listing(
            "Losses of shunt",
            "Each start, and each end that shunt-loss reports. A train that never dropped the receiver is only here.",
            newest(loss, "loss_of_shunt", losses),
            _units(loss),
        ),
        listing("Passages", "One row for each occupation.", newest(passage, "passage", OF_CHANNEL), _units(passage)),
        months(
            "Clear level over months",
            "The mean of each ten minutes' greatest level. Wet ballast lowers it, until the ballast dries.",
            MILLIVOLTS,
            trend('mean("max_rms_mv")', "level", OF_CHANNEL, "channel", _CIRCUIT),
            limits=_RECEIVER,
        ),
    ]
    variables = [frame.one_box("level"), frame.channels("level", "Circuit")]
    return frame.board("Track circuit", "One box's track circuits.", "boxes/${box}", variables, content)


def _units(columns: str) -> dict[str, str]:
    return {
        name: MILLIVOLTS if name.endswith("_mv") else "s" for name in columns.split() if name.endswith(("_mv", "_s"))
    }


def _harmonic() -> Query:
    return trend('max("value") / mean("threshold")', "harmonic", OF_CHANNEL, "channel criterion", _BY_CRITERION)

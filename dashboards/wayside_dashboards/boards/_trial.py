"""The trial: passages, losses and verdicts, from the database that keeps them for years."""

from grafana_foundation_sdk.builders import stat, table, timeseries
from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.common import BarAlignment, GraphDrawStyle

from wayside_dashboards import frame
from wayside_dashboards.panels import GOOD, MILLIVOLTS, WARNING, Steps, figure, months, totals
from wayside_dashboards.query import BOX, HISTORY, OF_CHANNEL, Query, points

_TRAINS = f'{OF_CHANNEL} AND "train" = 1'
"""A passage that late data or a verdict has withdrawn stays stored, with `train` at 0."""
_OPINIONS = f'{BOX} AND "channel" =~ /^${{channel:regex}}$/'
_SHARE = 'sum("lost") / sum("train")'
_ANY: Steps = ((None, GOOD), (1, WARNING))
_ROLES = {"true": "in shadow", "false": "in service", "": "in service"}


def build() -> Dashboard:
    roles = models.ValueMap({value: models.ValueMappingResult(text) for value, text in _ROLES.items()})
    content = [
        _count("Passages", "Each train in each circuit.", "train", _TRAINS),
        _count("Losses of shunt", "Found in service and not judged false, or judged real.", "lost", _TRAINS, _ANY),
        _count("Disputed", "Passages on which the criteria disagree.", "disputed", OF_CHANNEL, _ANY),
        _count("To review", "Passages worth a look that have no verdict.", "unreviewed", OF_CHANNEL, _ANY),
        _worst_circuits(),
        _weekly(
            "Losses over months",
            "In each week from Monday, UTC. A week with no passage has no bar.",
            "none",
            _weeks('sum("lost")', "trial_passage", _TRAINS, "losses"),
        )
        .decimals(0)
        .span(12),
        _weekly(
            "Share lost over months",
            "The share of each week's passages that had a loss.",
            "percentunit",
            _weeks(_SHARE, "trial_passage", _TRAINS, "share lost"),
        ).span(12),
        totals(
            "Criteria compared",
            "Hits, misses and false alarms count only passages with a verdict. Criteria may have judged different "
            "passages: the console compares two on the same ones.",
            _criteria(),
            {},
            "criterion",
            "version",
            "shadow",
        )
        .override_by_name(
            "shadow", [models.DynamicConfigValue("mappings", [roles]), models.DynamicConfigValue("displayName", "role")]
        )
        .datasource(HISTORY),
        months(
            "Criteria over months",
            "The share of each week's passages in which a version found a loss, in service or in shadow.",
            "percentunit",
            _weeks(
                'sum("found") / sum("judged")',
                "trial_opinion",
                f'{_OPINIONS} AND "judged" = 1',
                "$tag_criterion $tag_version",
                '"criterion"',
                '"version"',
            ),
        ).min(0),
    ]
    variables = [frame.any_boxes("trial_passage"), frame.channels("trial_passage", "Circuit")]
    variables = [variable.datasource(HISTORY) for variable in variables]
    about = "The worst circuits, losses over months, and criteria compared."
    return frame.board("Trial", about, "trial", variables, content, "now-180d").refresh("15m")


def _count(title: str, about: str, name: str, where: str, limits: Steps = ((None, "text"),)) -> stat.Panel:
    return figure(title, about, "none", points(f'sum("{name}")', "trial_passage", where), limits).datasource(HISTORY)


def _circuits() -> Query:
    """The circuit's name is a field, as it can change. So the rows are by box and channel, under the latest name."""
    each = points('"circuit", "train", "lost", "lost" * "lost_s" AS "lost_s", "max_mv"', "trial_passage", _TRAINS)
    sums = (
        f'last("circuit") AS "circuit", sum("train") AS "passages", sum("lost") AS "losses", {_SHARE} AS "share lost", '
        'sum("lost_s") AS "time lost", mean("max_mv") AS "mean residual"'
    )
    return Query(f'SELECT {sums} FROM ({each.text} GROUP BY *) WHERE $timeFilter GROUP BY "box", "channel"')


def _worst_circuits() -> table.Panel:
    about = "By their losses, then by the time lost, then by the mean residual, as in the console."
    units = {"share lost": "percentunit", "time lost": "s", "mean residual": MILLIVOLTS}
    panel = totals("Worst circuits", about, _circuits(), units, "circuit", "box", "channel")
    # Grafana sorts by one column at a time and keeps the order of ties, so the column that counts most comes last.
    for name in ("mean residual", "time lost", "losses"):
        panel.with_transformation(
            models.DataTransformerConfig("sortBy", options={"sort": [{"field": name, "desc": True}]})
        )
    return panel.datasource(HISTORY).height(10)


def _criteria() -> Query:
    names = {"judged": "passages judged", "found": "losses found", "hit": "hits", "miss": "misses"}
    sums = ", ".join(f'sum("{field}") AS "{name}"' for field, name in (names | {"false_alarm": "false alarms"}).items())
    return points(sums, "trial_opinion", f'{_OPINIONS} AND "judged" = 1', "criterion version shadow")


def _weeks(select: str, kind: str, where: str, alias: str, *by: str) -> Query:
    # InfluxDB counts weeks from 1 January 1970, which was a Thursday.
    groups = ", ".join(["time(7d, 4d)", *by])
    return Query(f"{points(select, kind, where).text} GROUP BY {groups} fill(null)", alias)


def _weekly(title: str, about: str, unit: str, query: Query) -> timeseries.Panel:
    bars = months(title, about, unit, query).draw_style(GraphDrawStyle.BARS).bar_alignment(BarAlignment.AFTER)
    return bars.fill_opacity(70).min(0)

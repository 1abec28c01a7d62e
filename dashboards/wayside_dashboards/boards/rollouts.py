"""Releases, and how each one on trial compares with the version in service."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from wayside_dashboards import frame
from wayside_dashboards.panels import BAD, GOOD, WARNING, Steps, figure, graph, listing, timeline, totals
from wayside_dashboards.query import ACTIVE, BOX, Query, newest, points, trend

_AGREEMENT = '1 - sum("disagreeing_s") / sum("compared_s")'
_GOOD_ENOUGH: Steps = ((None, BAD), (0.9, WARNING), (0.99, GOOD))


def build() -> Dashboard:
    sums = (
        f'last("of") AS "last criterion", last("of_version") AS "last version", {_AGREEMENT} AS "agreement", '
        'sum("compared_s") AS "compared_s", sum("disagreements") AS "disagreements"'
    )
    harmonic = f'{BOX} AND "channel" =~ /^${{channel:regex}}$/'
    content = [
        figure(
            "Agreement in shadow",
            "The share of the time in which versions on trial agreed with those in service.",
            "percentunit",
            points(_AGREEMENT, "shadow", BOX),
            _GOOD_ENOUGH,
        )
        .decimals(2)
        .span(8),
        figure("Time compared", "Summed over the boxes.", "s", points('sum("compared_s")', "shadow", BOX)).span(8),
        figure(
            "Disagreements",
            "Each one has a capture in the console.",
            "none",
            points('sum("disagreements")', "shadow", BOX),
            ((None, GOOD), (1, WARNING)),
        ).span(8),
        totals(
            "Trials by box",
            "Totals of all shadows on the box in the range shown. The Trial dashboard shows each version apart.",
            points(sums, "shadow", BOX, "box"),
            {"agreement": "percentunit", "compared_s": "s"},
        ),
        graph(
            "Agreement over time",
            "With the version in service, on the same samples.",
            "percentunit",
            trend(_AGREEMENT, "shadow", BOX, "box", "$tag_box"),
            step="2m",
            limits=_GOOD_ENOUGH,
        ).max(1),
        graph(
            "Harmonic criteria side by side",
            "Each version against its own threshold, at its greatest over the boxes and circuits chosen.",
            "none",
            _ratio(f"{harmonic} AND {ACTIVE}", "$tag_criterion $tag_version"),
            _ratio(f"{harmonic} AND \"shadow\" = 'true'", "$tag_criterion $tag_version, in shadow"),
            limits=((None, "transparent"), (1, BAD)),
        ).no_value("No harmonic criterion runs here"),
        timeline(
            "Last release to start on each box",
            "Whether it started in shadow or in service.",
            {"true": ("in shadow", WARNING), "false": ("in service", GOOD)},
            points('"in_shadow"', "release", f"{BOX} AND \"change\" = 'running'", "box", "$tag_box"),
        ),
        listing(
            "Changes",
            "Each version that took over at a sample, or was refused.",
            newest("box change of of_version in_shadow release first_sample cause", "release", BOX),
        ),
    ]
    variables = [frame.any_boxes("health"), frame.channels("level", "Circuit")]
    return frame.board("Rollouts", "Releases, and their trials in shadow.", "releases", variables, content, "now-24h")


def _ratio(where: str, alias: str) -> Query:
    ratios = f'(SELECT "value" / "threshold" AS "ratio" FROM "harmonic" WHERE {where} AND $timeFilter GROUP BY *)'
    groups = 'time($__interval), "criterion", "version"'
    return Query(f'SELECT max("ratio") FROM {ratios} WHERE $timeFilter GROUP BY {groups} fill(null)', alias)

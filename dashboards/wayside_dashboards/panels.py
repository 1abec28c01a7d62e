"""The kinds of panel that the dashboards use, in one style."""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase
from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, geomap, heatmap, stat, statetimeline, table, timeseries
from grafana_foundation_sdk.models import common as choices
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.heatmap import HeatmapColorMode

from wayside_dashboards.names import CONSOLE
from wayside_dashboards.query import HISTORY, RAW, Query

Steps = Sequence[tuple[float | None, str]]
"""Each colour with the value from which it holds. The first value is None."""
States = Mapping[str, tuple[str, str]]
"""The words and the colour for each stored value."""

GOOD, BUSY, WARNING, BAD, UNKNOWN = "green", "blue", "orange", "red", "#808080"

METRES, FINE_METRES = "metres", "metres to the centimetre"
_OWN_UNITS: dict[str, dict[str, Any]] = {
    METRES: {"unit": "suffix:m", "decimals": 0},
    FINE_METRES: {"unit": "suffix:m", "decimals": 2},
}
"""Grafana's unit of length would show a chainage of 112,345 m as 112 km."""
MILLIVOLTS = "suffix:mV"
"""Grafana's own unit would show 1,004 mV as 1.00 V."""


def graph(title: str, about: str, unit: str, *queries: Query, step: str = "2s", limits: Steps = ()) -> timeseries.Panel:
    """`step` is the least interval of the plot, which must not be shorter than that of the records."""
    panel = (
        timeseries.Panel()
        .title(title)
        .description(about)
        .datasource(RAW)
        .targets(list(_lettered(queries)))
        .unit(unit)
        .interval(step)
        .span(12)
        .height(8)
        .legend(_legend())
        .tooltip(common.VizTooltipOptions().mode(choices.TooltipDisplayMode.MULTI).sort(choices.SortOrder.DESCENDING))
    )
    if own := _OWN_UNITS.get(unit):
        panel.unit(own["unit"]).decimals(own["decimals"])
    if limits:
        dashed = common.GraphThresholdsStyleConfig().mode(choices.GraphThresholdsStyleMode.DASHED)
        panel.thresholds(_thresholds(limits)).thresholds_style(dashed)
    return panel


def dots(title: str, about: str, unit: str, *queries: Query, limits: Steps = ()) -> timeseries.Panel:
    panel = graph(title, about, unit, *queries, step="1s", limits=limits)
    return panel.draw_style(choices.GraphDrawStyle.POINTS).point_size(5)


def months(title: str, about: str, unit: str, *queries: Query, limits: Steps = ()) -> timeseries.Panel:
    """Half a year from the ten-minute summaries, whatever range the dashboard shows."""
    panel = graph(title, about, unit, *queries, step="10m", limits=limits)
    return panel.datasource(HISTORY).time_from("180d").span(24)


def timeline(title: str, about: str, words: States, *queries: Query) -> statetimeline.Panel:
    mapping = {value: models.ValueMappingResult(text, colour) for value, (text, colour) in words.items()}
    return (
        statetimeline.Panel()
        .title(title)
        .description(about)
        .datasource(RAW)
        .targets(list(_lettered(queries)))
        .mappings([models.ValueMap(mapping)])
        .color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.FIXED).fixed_color(UNKNOWN))
        .show_value(choices.VisibilityMode.AUTO)
        .merge_values(True)
        .legend(_legend())
        .span(24)
        .height(6)
    )


def listing(title: str, about: str, query: Query, units: Mapping[str, str] | None = None) -> table.Panel:
    panel = table.Panel().title(title).description(about).datasource(RAW).span(24).height(8).filterable(True)
    panel.with_target(query.with_(resultFormat="table"))
    for column, unit in (units or {}).items():
        settings = _OWN_UNITS.get(unit, {"unit": unit})
        panel.override_by_name(column, [models.DynamicConfigValue(*setting) for setting in settings.items()])
    link = {"title": "Open the box in the console", "url": f"{CONSOLE}/#/boxes/${{__value.text}}", "targetBlank": True}
    return panel.override_by_name("box", [models.DynamicConfigValue("links", [link])])


def totals(title: str, about: str, query: Query, units: Mapping[str, str], *first: str) -> table.Panel:
    """Sums over the range, with these columns first. Their time is only the start of the range, so it is left out."""
    options = {"excludeByName": {"Time": True}, "indexByName": {name: place for place, name in enumerate(first)}}
    return listing(title, about, query, units).with_transformation(
        models.DataTransformerConfig("organize", options=options)
    )


def figure(title: str, about: str, unit: str, query: Query, limits: Steps = ((None, "text"),)) -> stat.Panel:
    return (
        stat.Panel()
        .title(title)
        .description(about)
        .datasource(RAW)
        .with_target(query)
        .unit(unit)
        .thresholds(_thresholds(limits))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(choices.BigValueGraphMode.NONE)
        .no_value("unknown")
        .span(6)
        .height(4)
    )


def shades(title: str, about: str, query: Query) -> heatmap.Panel:
    """A row for each series."""
    colours = heatmap.HeatmapColorOptions().mode(HeatmapColorMode.SCHEME).scheme("Viridis").steps(64)
    panel = heatmap.Panel().title(title).description(about).datasource(RAW).with_target(query).interval("2s")
    return panel.calculate(False).color(colours).cell_gap(0).span(24).height(10)


def places(title: str, about: str, query: Query) -> geomap.Panel:
    """Markers at the columns `latitude` and `longitude`."""
    source = common.FrameGeometrySource().mode(choices.FrameGeometrySourceMode.AUTO)
    return (
        geomap.Panel()
        .title(title)
        .description(about)
        .datasource(RAW)
        .with_target(query.with_(resultFormat="table"))
        .decimals(6)
        .view(geomap.MapViewConfig().id("fit"))
        .basemap(common.MapLayerOptions().type("default").name("Map"))
        .layers([common.MapLayerOptions().type("markers").name("Positions").location(source)])
        .span(12)
        .height(8)
    )


def _lettered(queries: Sequence[Query]) -> list[Query]:
    return [query.with_(letter) for letter, query in zip(ascii_uppercase, queries, strict=False)]


def _thresholds(steps: Steps) -> dashboard.ThresholdsConfig:
    levels = [models.Threshold(value, colour) for value, colour in steps]
    return dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(levels)


def _legend() -> common.VizLegendOptions:
    legend = common.VizLegendOptions().show_legend(True).display_mode(choices.LegendDisplayMode.LIST)
    return legend.placement(choices.LegendPlacement.BOTTOM)

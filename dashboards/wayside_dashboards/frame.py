"""What every dashboard has: its variables, the marks of releases, links, and the box's alarms."""

from collections.abc import Iterable

from grafana_foundation_sdk.builders import dashboard, statetimeline, table
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.models import dashboard as models

from wayside_dashboards import panels
from wayside_dashboards.names import CONSOLE
from wayside_dashboards.query import BOX, RAW, Query, known_states, newest

_TAG = "wayside"


def board(
    title: str,
    about: str,
    console_page: str,
    variables: Iterable[dashboard.QueryVariable],
    content: Iterable[Builder[models.Panel]],
    since: str = "now-1h",
) -> dashboard.Dashboard:
    console = dashboard.DashboardLink("Open the console").type(models.DashboardLinkType.LINK).icon("external link")
    others = dashboard.DashboardLink("Wayside").type(models.DashboardLinkType.DASHBOARDS).tags([_TAG])
    built = (
        dashboard.Dashboard(title)
        .uid(f"wayside-{title.lower().replace(' ', '-')}")
        .description(f"{about} A maintenance aid: never use it to decide that a track is clear.")
        .tags([_TAG])
        .time(since, "now")
        .refresh("1m")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .variables(list(variables))
        .annotation(_releases())
        .link(console.url(f"{CONSOLE}/#/{console_page}").target_blank(True))
        .link(others.as_dropdown(True).keep_time(True))
    )
    for panel in content:
        built.with_panel(panel)
    return built


def one_box(*kinds: str) -> dashboard.QueryVariable:
    """Offers the boxes that have stored any of these kinds of record."""
    names = ", ".join(f'"{kind}"' for kind in kinds)
    return _variable("box", f'SHOW TAG VALUES FROM {names} WITH KEY = "box"', models.VariableSort.NATURAL_ASC)


def any_boxes(kind: str) -> dashboard.QueryVariable:
    return _any_of(one_box(kind))


def channels(kind: str, label: str) -> dashboard.QueryVariable:
    text = f'SHOW TAG VALUES FROM "{kind}" WITH KEY = "channel" WHERE {BOX}'
    return _any_of(_variable("channel", text, models.VariableSort.NUMERICAL_ASC).label(label))


def heard() -> statetimeline.Panel:
    about = (
        "Where this row says silent, the box was not heard, or the supervisor was down. Its states are then unknown."
    )
    words = {"reporting": ("reporting", panels.GOOD), "unknown": ("silent", panels.BAD)}
    return panels.timeline("Link to the box", about, words, known_states("wayside-link", "box", "$tag_box")).height(4)


def alarms() -> table.Panel:
    query = newest("box place title priority change state by", "alarm", BOX)
    return panels.listing(
        "Alarms", "Each change of an alarm. Priority 1 is critical. Answer them in the console.", query
    )


def _variable(name: str, text: str, order: models.VariableSort) -> dashboard.QueryVariable:
    variable = dashboard.QueryVariable(name).label(name.capitalize()).datasource(RAW).query(text).definition(text)
    return variable.refresh(models.VariableRefresh.ON_DASHBOARD_LOAD).sort(order).allow_custom_value(False)


def _any_of(variable: dashboard.QueryVariable) -> dashboard.QueryVariable:
    everything = models.VariableOption(selected=True, text="All", value="$__all")
    return variable.multi(True).include_all(True).all_value(".*").current(everything)


def _releases() -> dashboard.AnnotationQuery:
    # Grafana matches a column to its part by substring, so the columns get names that do not hold one another.
    columns = '"of" AS "heading", "of_version" AS "detail", "change" AS "mark"'
    query = Query(f'SELECT {columns} FROM "release" WHERE {BOX} AND $timeFilter ORDER BY time DESC LIMIT 500')
    target = query.with_("Anno", fromAnnotations=True, titleColumn="heading", textColumn="detail", tagsColumn="mark")
    return dashboard.AnnotationQuery().name("Releases").datasource(RAW).enable(True).icon_color("purple").target(target)

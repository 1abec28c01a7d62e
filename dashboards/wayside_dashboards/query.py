"""InfluxQL queries, for which the SDK has no builder."""

from dataclasses import dataclass, field, replace
from typing import Self

from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models.common import DataSourceRef

from wayside_dashboards.names import HISTORY_UID, RAW_UID

RAW, HISTORY = DataSourceRef("influxdb", RAW_UID), DataSourceRef("influxdb", HISTORY_UID)

BOX = '"box" =~ /^${box:regex}$/'
ACTIVE = "\"shadow\" != 'true'"
"""Leaves out versions on trial. A record in service has no such tag, or on InfluxDB 3 has `false`."""
OF_BOX = f"{BOX} AND {ACTIVE}"
_CHANNEL = '"channel" =~ /^${channel:regex}$/'
OF_CHANNEL = f"{OF_BOX} AND {_CHANNEL}"


@dataclass(frozen=True)
class Query(Dataquery, Builder[Dataquery]):
    text: str
    alias: str = ""
    ref_id: str = "A"
    extra: dict[str, object] = field(default_factory=dict)

    def with_(self, ref_id: str = "A", **extra: object) -> Self:
        return replace(self, ref_id=ref_id, extra=self.extra | extra)

    def build(self) -> Self:
        return self

    def to_json(self) -> dict[str, object]:
        alias = {"alias": self.alias} if self.alias else {}
        basics = {"refId": self.ref_id, "query": self.text, "rawQuery": True, "resultFormat": "time_series"}
        return basics | alias | self.extra


def trend(select: str, kind: str, where: str, by: str = "", alias: str = "") -> Query:
    """One value for each step of the plot. A step with no record is a hole, never a line drawn across."""
    groups = ", ".join(["time($__interval)", *_quoted(by)])
    return Query(f'SELECT {select} FROM "{kind}" WHERE {where} AND $timeFilter GROUP BY {groups} fill(null)', alias)


def points(select: str, kind: str, where: str, by: str = "", alias: str = "") -> Query:
    return Query(f'SELECT {select} FROM "{kind}" WHERE {where} AND $timeFilter{_group(by)}', alias)


def states(name: str, kind: str, where: str, by: str = "", alias: str = "") -> Query:
    """As they were reported, whether or not the box was still heard. See `known_states`."""
    since = "time >= ${__from}ms - 7d AND time <= ${__to}ms"
    return Query(f'SELECT "{name}" FROM "{kind}" WHERE {where} AND {since}{_group(by)}', alias)


def known_states(kind: str, by: str, alias: str, of_channel: bool = False) -> Query:
    """States as far as the box was heard. The supervisor repeats each every five minutes, and ends with `unknown`."""
    where = f"{BOX} AND \"of\" = '{kind}'" + (f" AND {_CHANNEL}" if of_channel else "")
    # Grafana covers a panel whose points all lie before its range, so a short range needs the next point too.
    since = "time >= ${__from}ms - 1d AND time <= ${__to}ms + 5m"
    return Query(f'SELECT "state" FROM "wayside-state" WHERE {where} AND {since}{_group(by)}', alias)


def newest(columns: str, kind: str, where: str) -> Query:
    select = ", ".join(_quoted(columns))
    return Query(f'SELECT {select} FROM "{kind}" WHERE {where} AND $timeFilter ORDER BY time DESC LIMIT 200')


def latest(columns: str, kind: str, where: str, by: str) -> Query:
    """The last record of each group, with its own time. Several `last()` would give the start of the range."""
    since = "time >= ${__from}ms - 1d AND time <= ${__to}ms"
    select = ", ".join(_quoted(columns))
    return Query(f'SELECT {select} FROM "{kind}" WHERE {where} AND {since}{_group(by)} ORDER BY time DESC LIMIT 1')


def _quoted(names: str) -> list[str]:
    return [f'"{name}"' for name in names.split()]


def _group(by: str) -> str:
    return f" GROUP BY {', '.join(_quoted(by))}" if by else ""

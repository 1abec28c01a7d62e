"""Grafana's alert rules. They watch the stored data, so the first also fires when the supervisor itself is down."""

from typing import Literal

from grafana_foundation_sdk.builders import alerting, expr
from grafana_foundation_sdk.models.alerting import RelativeTimeRange

from wayside_dashboards.names import CONSOLE, FOLDER_UID, RAW_UID, RULE_GROUP
from wayside_dashboards.query import ACTIVE, Query

_EXPRESSIONS = "__expr__"


def build() -> alerting.RuleGroup:
    reports = (
        'SELECT moving_average(count("uptime_s"), 2) FROM "health" WHERE $timeFilter GROUP BY time(5m), "box" fill(0)'
    )
    losses = f'SELECT count("active") FROM "loss_of_shunt" WHERE "active" = true AND {ACTIVE} AND $timeFilter'
    urgent = (
        'SELECT count("alarm_id") FROM "alarm" WHERE "priority" <= 2 AND "change" =~ /^(raised|recurred|escalated)$/'
    )
    agreement = 'SELECT 1 - sum("disagreeing_s") / sum("compared_s") FROM "shadow" WHERE $timeFilter GROUP BY "box"'
    rules = [
        _rule("Box silent", "has stored nothing for five minutes", reports, "lt", 0.1, 86400).no_data_state("Alerting"),
        _rule(
            "Loss of shunt",
            "lost a train on circuit {{ $labels.channel }}",
            f'{losses} GROUP BY "box", "channel"',
            "gt",
            0,
        ),
        _rule(
            "Urgent alarm",
            "has an alarm of high or critical priority",
            f'{urgent} AND $timeFilter GROUP BY "box"',
            "gt",
            0,
        ),
        _rule("Disk low", "has under 200 MB free", _health('last("disk_free_mb")'), "lt", 200),
        _rule(
            "Records dropped",
            "is dropping records",
            _health(
                'last("dropped_series") + last("dropped_events") - first("dropped_series") - first("dropped_events")'
            ),
            "gt",
            0,
        ),
        _rule(
            "Backlog",
            "has had over 100,000 records waiting for half an hour",
            _health('last("backlog_records")'),
            "gt",
            100_000,
        ).for_val("30m"),
        _rule(
            "Shadow disagrees", "has a release in shadow that agrees under 90% of the time", agreement, "lt", 0.9, 3600
        ),
    ]
    return alerting.RuleGroup(RULE_GROUP).folder_uid(FOLDER_UID).interval(60).rules(list(rules))


def _health(select: str) -> str:
    return f'SELECT {select} FROM "health" WHERE $timeFilter GROUP BY "box"'


def _rule(
    title: str, news: str, text: str, test: Literal["gt", "lt"], limit: float, range_s: int = 600
) -> alerting.Rule:
    """It fires for each series of the query whose last value in the range is past the limit."""
    evaluator = expr.ExprTypeThresholdConditionsEvaluator().type(test).params([limit])
    last = (
        expr.TypeReduce()
        .ref_id("B")
        .expression("A")
        .reducer("last")
        .settings(expr.ExprTypeReduceSettings().mode("dropNN"))
    )
    past = (
        expr.TypeThreshold()
        .ref_id("C")
        .expression("B")
        .conditions([expr.ExprTypeThresholdConditions().evaluator(evaluator)])
    )
    return (
        alerting.Rule(title)
        .uid(f"wayside-{title.lower().replace(' ', '-')}")
        .org_id(1)
        .folder_uid(FOLDER_UID)
        .rule_group(RULE_GROUP)
        .with_query(
            alerting.Query("A")
            .datasource_uid(RAW_UID)
            .relative_time_range(RelativeTimeRange(range_s, 0))
            .model(Query(text))
        )
        .with_query(alerting.Query("B").datasource_uid(_EXPRESSIONS).model(last))
        .with_query(alerting.Query("C").datasource_uid(_EXPRESSIONS).model(past))
        .condition("C")
        .for_val("0s")
        .no_data_state("OK")
        .exec_err_state("Error")
        .labels({"product": "wayside"})
        .annotations(
            {"summary": f"{{{{ $labels.box }}}} {news}", "console": f"{CONSOLE}/#/boxes/{{{{ $labels.box }}}}"}
        )
    )

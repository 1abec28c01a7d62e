"""The cloud side: ingest, fleet, rollouts, alarms, captures, API and console."""

import wayside  # noqa: F401 - makes the old paths of moved modules importable

"""The cloud side: ingest, fleet, rollouts, alarms, captures, API and console."""

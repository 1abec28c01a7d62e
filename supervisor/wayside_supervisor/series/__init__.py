"""Where records are kept by time: InfluxDB, or SQLite when there is none."""

from wayside_supervisor.series.store import Store, StoreUnavailableError

__all__ = ["Store", "StoreUnavailableError"]

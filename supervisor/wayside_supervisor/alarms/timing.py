"""Whether an event's time can be set beside another box's."""

from wayside_supervisor.storage.events import Event

AHEAD_S = 30.0
"""An event dated further than this after its arrival comes from a wrong clock."""


def is_well_timed(event: Event) -> bool:
    return event.clock != "unset" and event.time_ns - event.received_ns <= AHEAD_S * 1e9


def time_of(event: Event) -> float:
    """Its own time in seconds, or the time of its arrival if its own is no good."""
    return (event.time_ns if is_well_timed(event) else event.received_ns) / 1e9

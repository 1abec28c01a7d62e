"""The `[captures]` section of the agent's config."""

from pydantic import Field

from wayside.settings import Strict


class CaptureSettings(Strict):
    enabled: bool = True
    """Whether raw samples are ever saved and uploaded."""
    before_s: float = Field(10.0, ge=0, le=3600)
    """The time saved before a trigger, as far as the source's `ring_s` reaches."""
    after_s: float = Field(10.0, ge=0, le=3600)
    """The time saved after the last event. A capture also goes on while its alarm or its passage lasts."""
    longest_s: float = Field(120.0, gt=0, le=7200)
    """A capture ends after this time, whatever is going on."""
    largest_mb: float = Field(128.0, gt=0, le=4096)
    """A capture also ends at this size before compression, of which at most half comes before the trigger."""
    events: list[str] | None = None
    """The kinds of event that start a capture. If not given, every alarm but `degraded` does."""
    event_spacing_s: float = Field(600.0, ge=0)
    """On each source, events start at most one capture in this time that is uploaded without being asked for."""
    keep_alarms: bool = True
    """An alarm that comes sooner is captured too. That capture stays on the box until somebody opens the alarm."""
    schedule_s: float = Field(21600.0, ge=0)
    """The next ordinary passage is captured this often, or quiet track if none comes in half that time; 0 is never."""
    disk_mb: float = Field(512.0, gt=0)
    """Room for captures on the box. Past it, scheduled ones are dropped first and requested ones last."""
    keep_free_mb: float = Field(100.0, ge=0)
    """Captures are dropped to keep this much of the disk free."""
    daily_mb: float = Field(50.0, ge=0)
    """The most that uploads may use in a UTC day, with resends, answers and an allowance for protocol overhead."""
    automatic_daily_mb: float = Field(2.0, ge=0)
    """The part of that which captures may use when nobody has asked for them."""

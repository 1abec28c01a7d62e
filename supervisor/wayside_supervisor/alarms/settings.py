"""The `[alarms]` table of the supervisor's config."""

from typing import Literal

from pydantic import Field, SecretStr

from wayside.settings import Strict

PriorityName = Literal["critical", "high", "medium", "low"]


class Recipient(Strict):
    name: str = Field(min_length=1, max_length=80)
    """What logs and the console call it, since its URL may hold a password."""
    url: SecretStr
    """An Apprise URL, such as `jsons://host/path` for a webhook or `mailtos://user:password@host?to=address`."""
    priority: PriorityName = "high"
    """The lowest priority that it is told of."""


class AlarmSettings(Strict):
    priorities: dict[str, PriorityName] = Field(default_factory=dict)
    """Priorities by condition or record kind, in place of the built-in ones."""
    off_delay_s: float = Field(5.0, ge=0, le=3600)
    """A condition must be gone for this long before its alarm returns to normal."""
    chatter_count: int = Field(3, ge=2)
    """An alarm that comes this often within `chatter_s` is chattering, and is held until it is quiet for as long."""
    chatter_s: float = Field(60.0, gt=0)
    """See `chatter_count`."""
    flood_count: int = Field(10, ge=2)
    """More new alarms than this within `flood_s` are a flood. It ends when fewer than half as many come."""
    flood_s: float = Field(600.0, gt=0)
    """See `flood_count`."""
    longest_shelf_h: float = Field(168.0, gt=0)
    """The longest time for which an alarm can be shelved."""
    keep_days: float = Field(730.0, gt=0)
    """Closed alarms are deleted after this time."""
    console_url: str | None = Field(None, pattern=r"^https?://\S+$")
    """The console's address as recipients reach it, for the link in each notification."""
    notify: list[Recipient] = Field(default_factory=list)
    """Who is told of alarms. Needs the `supervisor` extra."""
    retry_s: float = Field(5.0, gt=0)
    """The wait after a notification's first failure. It doubles each time, up to ten minutes."""
    give_up_h: float = Field(24.0, gt=0)
    """A notification that still fails after this time is dropped, and the alarm's history says so."""

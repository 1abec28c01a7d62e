"""The `[alarms]` table of the supervisor's config."""

from typing import Literal

from pydantic import Field, SecretStr, field_validator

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
    silence_s: float = Field(30.0, ge=0)
    """A box must be stale or offline for this long to raise an alarm, so that a restart raises none."""
    chatter_count: int = Field(3, ge=2)
    """An alarm that comes this often within `chatter_s` is chattering, and is held until it is quiet for as long."""
    chatter_s: float = Field(60.0, gt=0)
    """See `chatter_count`."""
    flood_count: int = Field(10, ge=2)
    """More new alarms than this within `flood_s` are a flood. It ends when fewer than half as many come."""
    flood_s: float = Field(600.0, gt=0)
    """See `flood_count`."""
    longest_shelf_h: float = Field(168.0, gt=0)
    """The longest time for which an alarm can be shelved, and the longest maintenance window."""
    keep_days: float = Field(730.0, gt=0)
    """Closed alarms are deleted after this time."""
    notify: list[Recipient] = Field(default_factory=list)
    """Who is told of alarms. Needs the `supervisor` extra."""
    retry_s: float = Field(5.0, gt=0)
    """The wait after a notification's first failure. It doubles each time, up to ten minutes."""
    give_up_h: float = Field(24.0, gt=0)
    """A notification that still fails after this time is dropped, and the alarm's history says so."""

    @field_validator("notify")
    @classmethod
    def _names_differ(cls, notify: list[Recipient]) -> list[Recipient]:
        if len({recipient.name for recipient in notify}) < len(notify):
            raise ValueError("two recipients have the same name")
        return notify

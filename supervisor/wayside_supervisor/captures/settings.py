"""The `[captures]` and `[backtest]` sections of the supervisor's config."""

from pydantic import Field

from wayside.settings import Strict


class CaptureSettings(Strict):
    store_mb: float = Field(20_000.0, gt=0)
    """Room for captures. Past it the oldest go, but never one that a person has imported or labelled."""
    largest_mb: float = Field(256.0, gt=0)
    """The largest capture that is taken, from a box or by import."""
    daily_mb_per_box: float = Field(4096.0, gt=0)
    """What one box may upload in a day, counted since the supervisor's start. The rest waits on the box."""
    keep_free_mb: float = Field(500.0, ge=0)
    """No capture is taken that would leave the disk less than this."""


class BacktestSettings(Strict):
    label: str | None = Field(None, pattern=r"^\w{1,64}$")
    """What releases should detect. If not given, it is worked out from each release's results."""
    reviewed_only: bool = False
    """Use only captures on which a person has put a label. A relay alone can call a lost train clear."""
    most_captures: int = Field(500, ge=1)
    """The newest this many labelled captures are used."""
    least_cases: int = Field(3, ge=1)
    """A release cannot pass on fewer labelled intervals than this."""
    least_hit_rate: float = Field(0.9, ge=0, le=1)
    """With no incumbent, a release must detect this share of them. With one, at least as many as that does."""
    most_false_alarms_per_hour: float = Field(1.0, ge=0)
    """A release may raise this many, or as many as its incumbent does."""

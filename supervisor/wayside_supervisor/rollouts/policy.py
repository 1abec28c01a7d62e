"""What a release must show before it may raise alarms, and when a canary is halted."""

from pydantic import Field

from wayside.settings import Strict


class RolloutPolicy(Strict):
    require_backtest: bool = False
    """A release must pass a back-test on the supervisor before canary or fleet."""
    shadow_s: float = Field(0.0, ge=0)
    """Signal, summed over the boxes, that a release must have judged in shadow before canary or fleet."""
    least_agreement: float = Field(0.0, ge=0, le=1)
    """The share of that time in which it must have agreed with the active version."""
    least_events: int = Field(0, ge=0)
    """Passages on which a release in shadow, or the criterion that it is compared with, must have found a loss."""
    most_missed: int | None = Field(None, ge=0)
    """Losses that only the incumbent may have found. One with the verdict `false` does not count."""
    most_extra: int | None = Field(None, ge=0)
    """Losses that only the release may have found. One with the verdict `real` does not count."""
    canary_share: float = Field(0.1, gt=0, le=1)
    """The share of the fleet that a canary goes to when no group or share is given."""
    alarm_ratio: float = Field(3.0, ge=1)
    """A canary is halted when its alarms clearly exceed this many times the usual rate."""
    usual_alarms_per_hour: float = Field(2.0, gt=0)
    """The usual rate of a criterion's alarms on one box is taken to be at least this."""
    usual_events_per_hour: float = Field(3600.0, gt=0)
    """The same for its events of all kinds."""

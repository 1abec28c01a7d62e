"""The `[identity]` section of the supervisor's config."""

from pathlib import Path

from pydantic import Field

from wayside.settings import Strict


class IdentitySettings(Strict):
    broker_url: str = Field(pattern=r"^mqtts://[^\s@/]+$")
    """The broker as boxes reach it. Enrolment writes it into their config."""
    crl_file: Path
    """Where to keep the list of revoked certificates that the broker reads."""
    lifetime_days: int = Field(365, ge=100, le=3650)
    """How long a box's certificate lasts. It is renewed when a third of that is left."""
    grace_days: int = Field(365, ge=0, le=3650)
    """How long after its certificate has expired a box may still renew it. After that it must enrol again."""

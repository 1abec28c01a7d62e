"""What an alarm is made of: one witness's word that a condition held at a place."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from wayside.family import Priority as Priority
from wayside_supervisor.site.layout import Circuit, Sensor


@dataclass(frozen=True)
class Place:
    name: str
    """A sensor's name in the layout, or else its box and channel."""
    family: str = ""
    """`circuit`, `fibre` or `barrier`, where that is known."""
    box: str = ""
    source: str = ""
    channel: int | None = None
    line: str = ""
    chainage_m: float | None = None
    signal: str = ""
    """The kind of signal there, where that is known. Its family names the conditions."""

    @classmethod
    def of(cls, line: str, sensor: Sensor) -> "Place":
        channel = sensor.channel if isinstance(sensor, Circuit) else None
        return cls(
            sensor.name, sensor.family, sensor.box, sensor.source or "", channel, line, sensor.from_m, sensor.signal
        )


@dataclass(frozen=True)
class Finding:
    condition: str
    place: Place
    witness: str
    """Who says so: a criterion, or one of the rules that combine the sensors."""
    start_s: float
    end_s: float = math.inf
    """Infinite while the condition lasts."""
    text: str = ""
    key: str = ""
    """Tells apart what one witness reports at one place and time."""
    certain: bool = True
    """False where data is missing. Such a finding raises no alarm, and takes none back."""
    priority: Priority | None = None
    """In place of the condition's own."""
    fields: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_open(self) -> bool:
        return self.end_s == math.inf

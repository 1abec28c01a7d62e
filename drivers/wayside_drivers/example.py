"""A short simulated recording of each kind of signal, for the contract suite."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

from wayside import Block, Stream

_MAKERS = {
    "track_circuit": "wayside_drivers.track_circuit.example:example",
    "das": "wayside_drivers.das.example:example",
    "barrier": "wayside_drivers.barrier.example:example",
    "gyro": "wayside_drivers.onboard.example:gyro_example",
    "eddy_current": "wayside_drivers.onboard.example:eddy_example",
}


@dataclass(frozen=True)
class Example:
    """A recording in which something happens, in one Block."""

    stream: Stream
    block: Block
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By criterion name, the settings that describe this site."""


def example_of(signal: str) -> Example:
    example: Example = resolve_name(_MAKERS[signal])()
    return example

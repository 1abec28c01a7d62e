"""A short simulated recording of each kind of signal, for the contract suite."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

import numpy as np

from wayside import Block, Stream
from wayside.family import signal_named


@dataclass(frozen=True)
class Example:
    """A recording in which something happens, in one Block."""

    stream: Stream
    block: Block
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By criterion name, the settings that describe this site."""


def example_of(signal: str) -> Example:
    maker = signal_named(signal).example
    example: Example = resolve_name(maker)() if maker else _plain_example(signal)
    return example


def _plain_example(signal: str) -> Example:
    """For a signal of which nothing is known: a minute of one noisy channel, whose level steps up and down."""
    rate_hz = 100
    levels = np.repeat([1.0, 0.01, 1.0, 100.0, 1.0, 0.01], 10 * rate_hz)
    samples = levels * np.random.default_rng(0).normal(1, 0.05, len(levels))
    return Example(Stream(rate_hz, 1, signal), Block(samples.astype(np.float32), rate_hz))

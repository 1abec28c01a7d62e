"""Wayside's vocabulary. A criterion needs nothing but the names exported here."""

from wayside import _aliases
from wayside.block import Block, Gap, Side, Stream
from wayside.criterion import API_VERSION, Criterion
from wayside.errors import InputError, WaysideError
from wayside.family import Condition, Family, Priority, Signal
from wayside.result import Result

__version__ = "0.1.0"

__all__ = [
    "API_VERSION",
    "Block",
    "Condition",
    "Criterion",
    "Family",
    "Gap",
    "InputError",
    "Priority",
    "Result",
    "Side",
    "Signal",
    "Stream",
    "WaysideError",
]

_aliases.install()

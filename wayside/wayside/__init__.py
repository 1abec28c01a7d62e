"""Wayside's vocabulary. A criterion needs nothing but the names exported here."""

from wayside.block import Block, Gap, Side, Stream
from wayside.criterion import API_VERSION, Criterion
from wayside.errors import InputError, WaysideError
from wayside.result import Result

__version__ = "0.1.0"

__all__ = ["API_VERSION", "Block", "Criterion", "Gap", "InputError", "Result", "Side", "Stream", "WaysideError"]

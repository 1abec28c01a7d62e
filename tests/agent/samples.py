"""Small criteria, as users would write them, for the Ramp sensor."""

import textwrap

_TEMPLATE = """
import os, time
import numpy as np
from pydantic import BaseModel
from wayside import Criterion, Result
{top}

class Sample(Criterion):
    name = "{name}"
    version = "{version}"
    signal = "track_circuit"
    series = ("tick",)

    class Settings(BaseModel):
        every: int = 100
        label: str = "plain"

    def process(self, block):
        every = self.settings.every
        for sample in range(block.first_sample + -block.first_sample % every, block.end_sample, every):
            value = block.samples[sample - block.first_sample, 0]
            yield Result("tick", sample, 0, {{"index": sample, "value": value, "label": self.settings.label}})
{also}
{methods}
"""


def ticker(name="ticker", version="1.0.0", also="", top="", methods=""):
    """The source of a criterion that gives a `tick` every 100 samples. `also` runs after each block."""
    return _TEMPLATE.format(
        name=name,
        version=version,
        top=textwrap.dedent(top),
        also=textwrap.indent(textwrap.dedent(also), " " * 8),
        methods=textwrap.indent(textwrap.dedent(methods), " " * 4),
    )


def write_ticker(folder, name="ticker", **parts):
    path = folder / f"{name}-{parts.get('version', '1.0.0')}.py"
    path.write_text(ticker(name, **parts))
    return path

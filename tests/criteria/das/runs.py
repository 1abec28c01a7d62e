"""Running `das-trains` on a simulated fibre, and reading what it said."""

import numpy as np

from wayside_agent.engine import Engine
from wayside_criteria.das.trains import DasTrains
from wayside_drivers.das.simulator import DasSimulator


class Run:
    def __init__(self, stream, items, state=None, **settings):
        self.engine = Engine(DasTrains, settings, stream, state)
        results = self.engine.run(items)
        self.records = [{"kind": one.kind, "t": one.sample / stream.rate_hz, **one.fields} for one in results]

    def of(self, kind, **where):
        return [one for one in self.records if one["kind"] == kind and where.items() <= one.items()]

    def alarms(self):
        return [(one["kind"], one["active"]) for one in self.records if "active" in one]

    def column(self, train, name):
        return np.array([one[name] for one in self.of("position", train=train)])

    def head_errors_m(self, train, vehicle):
        return np.abs(self.column(train, "head_m") - vehicle.head_m(self.column(train, "t")))


def fibre(duration_s, **scene):
    """A stream and its blocks: 1.5 km at 500 Hz, unless the scene says otherwise."""
    simulator = DasSimulator(DasSimulator.Settings(**{"channels": 150, "rate_hz": 500, **scene}, duration_s=duration_s))
    return simulator.open(), simulator.blocks(500)


def simulate(duration_s, settings=None, **scene):
    return Run(*fibre(duration_s, **scene), **(settings or {}))

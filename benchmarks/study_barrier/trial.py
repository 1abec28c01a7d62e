"""One scene through the criterion, and its score against what was put there."""

import itertools
import os
from collections import Counter
from dataclasses import dataclass
from typing import Any

from wayside_agent.engine import Engine
from wayside_criteria.barrier.ir_barrier import IrBarrier
from wayside_drivers.barrier.scene import Thing
from wayside_drivers.barrier.simulator import BarrierSimulator, SimulatorSettings

SEED = int(os.environ.get("SEED", "3011"))
"""The detector was developed on 2005 and on seeds below 100."""

LATEST_S = 0.1 + 0.02
"""The default hold time, and the 20 ms allowed beyond it."""

Record = dict[str, Any]


@dataclass
class Trial:
    scene: SimulatorSettings
    seconds: float
    records: list[Record]

    def alarms(self, kind: str = "obstacle") -> list[Record]:
        return [record for record in self.records if record["kind"] == kind and record["active"]]

    def alarms_for(self, thing: Thing) -> list[Record]:
        """Those raised while it was there, on its stretch of track."""
        return [
            alarm
            for alarm in self.alarms()
            if thing.at_s <= alarm["t"] <= (thing.until_s or self.seconds) + LATEST_S
            and alarm["along_min_m"] <= thing.along_m <= alarm["along_max_m"]
        ]

    def false_alarms(self) -> int:
        true = [alarm for thing in self.scene.objects for alarm in self.alarms_for(thing)]
        return sum(alarm not in true for alarm in self.alarms())

    def states(self) -> list[tuple[float, float, Record]]:
        changes = [record for record in self.records if record["kind"] == "barrier"]
        ends = [*(change["t"] for change in changes[1:]), self.seconds]
        return [(change["t"], end_s, change) for change, end_s in zip(changes, ends, strict=True)]

    def share_of(self, state: str) -> float:
        return sum(end_s - at_s for at_s, end_s, change in self.states() if change["state"] == state) / self.seconds

    def outcomes(self) -> Counter[str]:
        """For each object: `found` in time, `late`, `unknown` if the barrier said so throughout, or else `missed`."""
        outcomes: Counter[str] = Counter()
        for thing in self.scene.objects:
            due_s, until_s = thing.at_s + LATEST_S, thing.until_s or self.seconds
            clear = any(one["state"] == "clear" and at < until_s and end > due_s for at, end, one in self.states())
            if alarms := self.alarms_for(thing):
                outcomes["found" if alarms[0]["t"] <= due_s else "late"] += 1
            else:
                outcomes["missed" if clear else "unknown"] += 1
        return outcomes


def run(seconds: float, settings: Record | None = None, on_look: Any = None, **scene: Any) -> Trial:
    simulator = BarrierSimulator(SimulatorSettings(**scene))
    stream = simulator.open()
    engine = Engine(IrBarrier, settings or {}, stream)
    engine.criterion.on_look = on_look
    total = round(seconds * stream.rate_hz)
    size = min(total, 2**19 // stream.channels)
    blocks = itertools.islice(simulator.blocks(size), -(-total // size))
    results = engine.run(block.cut(0, total - block.first_sample) for block in blocks)
    records = [
        {"t": (result.sample + 1) / stream.rate_hz, "kind": result.kind, **result.fields}
        for result in results
        if result.kind not in IrBarrier.series
    ]
    return Trial(simulator.settings, seconds, records)

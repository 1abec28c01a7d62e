"""A fake of gpiod's LineRequest, with gpiod's own event types."""

from unittest.mock import create_autospec

import gpiod
from gpiod.line import Value


class FakeChip:
    def __init__(self, monkeypatch, active=()):
        self.edges, self.counts = [], {}
        self.request = create_autospec(gpiod.LineRequest, instance=True)
        self.request.get_values.side_effect = lambda lines: [Value(line in active) for line in lines]
        self.request.wait_edge_events.side_effect = lambda timeout: bool(self.edges)
        self.request.read_edge_events.side_effect = lambda: [self.edges.pop(0)]
        self.request_lines = create_autospec(gpiod.request_lines, return_value=self.request)
        monkeypatch.setattr(gpiod, "request_lines", self.request_lines)

    def edge(self, line, rising, time_ns, lost_before=0):
        count = self.counts[line] = self.counts.get(line, 0) + 1 + lost_before
        kind = gpiod.EdgeEvent.Type.RISING_EDGE if rising else gpiod.EdgeEvent.Type.FALLING_EDGE
        self.edges.append(gpiod.EdgeEvent(kind.value, time_ns, line, sum(self.counts.values()), count))

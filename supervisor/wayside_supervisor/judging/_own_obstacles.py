"""An `obstacle` is for the rules of a barrier only if a barrier reports it. Any other is an alarm like the rest."""

from typing import Any

from wayside.family import family_of
from wayside_supervisor.site.fleet import Fleet
from wayside_supervisor.site.layout import Barrier, Layout
from wayside_supervisor.storage.events import Event, Events


class LineEvents(Events):
    """The events as the rules that combine the sensors should see them."""

    def __init__(self, events: Events, fleet: Fleet, layout: Layout) -> None:
        vars(self).update(vars(events))
        self._fleet = fleet
        self._barriers = [barrier for line in layout.line for barrier in line.barrier]
        family = family_of(Barrier.signal)
        self._built_in = set(family.criteria if family else ())

    def query(self, oldest_first: bool = False, **filters: Any) -> list[Event]:
        found = super().query(oldest_first, **filters)
        return [event for event in found if event.kind != "obstacle" or self.is_of_a_barrier(event)]

    def is_of_a_barrier(self, event: Event) -> bool:
        box = self._fleet.get(event.box)
        for source in box.status.sources if box and box.status else ():
            if source.name == event.source:
                return source.signal == Barrier.signal
        return event.criterion in self._built_in or any(each.is_on(event.box, event.source) for each in self._barriers)

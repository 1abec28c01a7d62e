"""A silent box is an alarm."""

import math

from wayside_supervisor.alarms.annunciator import Annunciator
from wayside_supervisor.alarms.finding import Finding, Place
from wayside_supervisor.site.fleet import STALE_AFTER_INTERVALS, Box

_SCOPE = "silence"
_USUAL_INTERVAL_S = 60.0


class Silence:
    def __init__(self, annunciator: Annunciator) -> None:
        self._annunciator = annunciator
        self._started_s = annunciator.now_s()
        self._silent_since_s: dict[str, float] = {}

    def check(self, boxes: list[Box], expected: set[str]) -> None:
        """`expected` are the boxes of the layout: one that has never been heard is silent too."""
        now_s = self._annunciator.now_s()
        causes = dict.fromkeys(expected, "It is in the layout, but has never been heard.")
        patience_s = dict.fromkeys(expected, STALE_AFTER_INTERVALS * _USUAL_INTERVAL_S)
        for box in boxes:
            if box.state == "online" or box.revoked:
                causes.pop(box.name, None)
            elif box.state == "offline":
                causes[box.name] = "Its connection to the broker has closed."
                patience_s[box.name] = 0.0
            else:
                causes[box.name] = "Its status is overdue."
                patience_s[box.name] = STALE_AFTER_INTERVALS * (
                    box.status.interval_s if box.status else _USUAL_INTERVAL_S
                )
        self._silent_since_s = {name: self._silent_since_s.get(name, now_s) for name in causes}
        for row in self._annunciator.store.evidence(_SCOPE, math.inf, math.inf):
            if causes.pop(row["place"], None) is None:
                self._annunciator.end(row, now_s)
        for name, cause in causes.items():
            # While the supervisor was down it heard nobody, so every box gets its full time to speak up.
            listened = now_s - self._started_s >= patience_s[name]
            if listened and now_s - self._silent_since_s[name] >= self._annunciator.settings.silence_s:
                finding = Finding(
                    "silent_box", Place(name, box=name), "supervisor", self._silent_since_s[name], text=cause
                )
                self._annunciator.add(_SCOPE, finding)

"""For how long each circuit was watched, and why it was not."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from wayside.captures.spans import Span, intersection, total_s, union, without
from wayside_supervisor._trial import runs
from wayside_supervisor._trial.circuits import Circuit
from wayside_supervisor._trial.journal import DOWNTIME
from wayside_supervisor.storage.db import Database

Heard = Callable[[str, int, int], Mapping[str, Sequence[tuple[int, int]]]]
"""For a box and a time in nanoseconds: by boot, when it is known to have been alive."""

_NOT_YET, _NOT_HEARD = "before the circuit was first watched", "the box was not heard"
_NO_CRITERION, _NO_CAUSE = "no criterion was running", "the criterion gave no cause"


def coverage(db: Database, heard: Heard, circuits: Sequence[Circuit], from_s: float, to_s: float) -> dict[str, Any]:
    """In hours, summed over the circuits. Watched, unknown and missing add up to the period, for each of them."""
    roles, by_name = runs.roles_of(db), dict[str, list[_Times]]()
    sources: dict[tuple[str, str], _Source] = {}
    for circuit in circuits:
        if (key := (circuit.box, circuit.source)) not in sources:
            sources[key] = _Source(db, heard, *key, from_s, to_s)
        by_name.setdefault(circuit.name, []).append(sources[key].times(circuit.channel, roles))
    rows, causes = [], defaultdict[tuple[str, str], float](float)
    for name, inputs in by_name.items():
        # A circuit that has moved to another box has several inputs. The best of them counts at each moment.
        left, hours = [(from_s, to_s)], defaultdict[str, float](float)
        for (state, cause), spans in sorted((one for each in inputs for one in each), key=lambda one: _rank(*one[0])):
            if seconds := total_s(intersection(left, spans)):
                hours[state] += seconds / 3600
                causes[state, cause] += seconds / 3600
                left = without(left, spans)
        rows.append({"circuit": name, **{f"{state}_h": hours[state] for state in _STATES}})
    return {
        **{f"{state}_h": sum(hours for (own, _), hours in causes.items() if own == state) for state in _STATES},
        "causes": [
            {"state": s, "cause": c, "hours": hours}
            for (s, c), hours in sorted(causes.items(), key=lambda one: -one[1])
            if s != "watched"
        ],
        "circuits": rows,
    }


_STATES = ("watched", "unknown", "missing")
_Times = list[tuple[tuple[str, str], list[Span]]]


def _rank(state: str, cause: str) -> tuple[int, int]:
    """A cause that the box gave comes before those that are only inferred."""
    return _STATES.index(state), {_NO_CRITERION: 1, _NOT_HEARD: 2, _NOT_YET: 3}.get(cause, 0)


class _Source:
    def __init__(self, db: Database, heard: Heard, box: str, source: str, from_s: float, to_s: float) -> None:
        self._db, self._span = db, (from_s, to_s)
        self._runs = [run for run in runs.runs_of(db, box, source) if not run.shadow]
        by_boot = heard(box, round(from_s * 1e9), round(to_s * 1e9))
        self._heard = {boot: union((a / 1e9, b / 1e9) for a, b in spans) for boot, spans in by_boot.items()}
        gaps: dict[str, list[Span]] = {}
        sql = "SELECT boot, sample, start_s, end_s, cause FROM source_gaps WHERE box = ? AND source = ? AND start_s < ?"
        for boot, sample, start_s, end_s, cause in db.rows(
            f"{sql} AND coalesce(end_s > ?, 1)", [box, source, to_s, from_s]
        ):
            spans = [(start_s, end_s)] if end_s else intersection([(start_s, math.inf)], self._heard.get(boot, []))
            # A gap that the agent reports as it starts is over with its first sample.
            first_s = min((run.first_s for run in self._runs if run.boot == boot), default=math.inf)
            gaps.setdefault(cause, []).extend(without(spans, [(first_s, math.inf)]) if sample == DOWNTIME else spans)
        self._gaps = {cause: union(spans) for cause, spans in gaps.items()}
        self._all_gaps = union(span for spans in gaps.values() for span in spans)

    def times(self, channel: int, roles: dict[str, set[str]]) -> _Times:
        """The receiver's word counts. On a box with none, that of the criteria that look for losses does."""
        chosen = [run for run in self._runs if run.criterion in roles[runs.RECEIVER]]
        chosen = chosen or [run for run in self._runs if run.criterion in roles[runs.DETECTOR]]
        found: dict[tuple[str, str], list[Span]] = {}
        for run in chosen:
            if not (running := union(runs.running(self._db, run, *self._span))):
                continue
            alive = without(intersection(running, self._heard.get(run.boot, [])), self._all_gaps)
            blind: dict[str, list[Span]] = {}
            for one in runs.stretches(self._db, run, channel, "watch", *self._span):
                if not one.holds:
                    blind.setdefault(str(one.fields.get("cause", _NO_CAUSE)), []).append((one.start_s, one.end_s))
            for cause, spans in blind.items():
                found.setdefault(("unknown", cause), []).extend(intersection(alive, union(spans)))
                alive = without(alive, union(spans))
            found.setdefault(("watched", ""), []).extend(alive)
        first_s = min((run.first_s for run in chosen), default=math.inf)
        found["missing", _NOT_YET] = [(-math.inf, first_s)]
        found["missing", _NOT_HEARD] = [(first_s, math.inf)]
        found["missing", _NO_CRITERION] = intersection(
            union(s for spans in self._heard.values() for s in spans), [(first_s, math.inf)]
        )
        found |= {("missing", cause): spans for cause, spans in self._gaps.items()}
        return [(key, union(spans)) for key, spans in found.items()]

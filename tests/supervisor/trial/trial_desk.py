"""A supervisor with the trial's features and no threads, and the records that criteria make of a train."""

from unittest import mock

from tests.supervisor.alarms.desk import BOOT, EPOCH_S, Desk, ns
from wayside_supervisor.storage.records import SeriesKey, Table

_NAMES = ("rollouts.api", "captures.api", "judging.feature", "console.feature", "_trial.feature", "console._criteria")
FEATURES = [f"wayside_supervisor.{name}" for name in _NAMES]
LIVE, BLIND = ("detector", "1.0.0", False), ("detector", "2.0.0", True)


def layout(*names):
    circuits = [
        {"name": name, "box": "b1", "channel": index, "from_m": 1000 * index, "to_m": 1000 * index + 500}
        for index, name in enumerate(names)
    ]
    return {"name": "Test site", "line": [{"name": "Up", "circuit": circuits}]}


def record(at_s, kind, who=("track-circuit", "1.0.0", False), channel=0, box="b1", boot=BOOT, **fields):
    key = SeriesKey(box, kind, who[0], who[1], "in", channel, who[2])
    columns = {name: [float(value) if type(value) is int else value] for name, value in fields.items()}
    return boot, Table(key, "synced", [ns(at_s)], columns)


def of_agent(at_s, kind, **fields):
    return record(at_s, kind, ("agent", "0.1.0", False), None, **fields)


def run(at_s, who, running=True, **more):
    about = {"of": who[0], "of_version": who[1], "in_shadow": who[2]}
    return [of_agent(at_s, "run", **about, running=running, **({"settings": "{}"} if running else {}) | more)]


def start(at_s=0, *criteria, channels=(0, 1), **where):
    """A box starts, with its receiver and these criteria."""
    records = [one for who in (("track-circuit", "1.0.0", False), *criteria) for one in run(at_s, who, **where)]
    for channel in channels:
        records.append(record(at_s + 0.1, "occupancy", channel=channel, state="clear", **where))
        records += [record(at_s + 0.1, "loss_of_shunt", who, channel, active=False, **where) for who in criteria]
    return records


def occupation(at_s, duration_s=20, lost=None, max_mv=30, **where):
    """`lost` is when, within it, the receiver reads clear. The record comes 1.5 s after the train has left."""
    changes = [(at_s, "occupied"), *zip(lost or (), ("clear", "occupied"), strict=False), (at_s + duration_s, "clear")]
    fields = {"duration_s": duration_s, "max_mv": max_mv, "lost_s": lost[1] - lost[0] if lost else 0, "complete": True}
    fields |= {"trace_mv": f"[20, {max_mv}, 25]", "tags": '["lost"]' if lost else "[]"}
    return [
        *(record(time_s, "occupancy", state=state, **where) for time_s, state in changes),
        record(at_s + duration_s + 1.5, "passage", **fields, **where),
    ]


def alarm(who, from_s, to_s, kind="loss_of_shunt", **where):
    return [
        record(from_s, kind, who, active=True, residual_mv=400, **where),
        record(to_s, kind, who, active=False, **where),
    ]


def lossy(at_s, *finders, **where):
    """A train that the receiver loses from its 6th second to its 14th."""
    found = [one for who in finders for one in alarm(who, at_s + 6.5, at_s + 15, **where)]
    return occupation(at_s, lost=(at_s + 6, at_s + 14), max_mv=400, **where) + found


class TrialDesk(Desk):
    def _start(self):
        with mock.patch("tests.supervisor.alarms.desk.FEATURES", FEATURES):
            super()._start()

    def tell(self, records, one_by_one=False):
        """They arrive in this order, and the supervisor catches up."""
        for boot, table in records:
            self.now_s = max(self.now_s, table.times_ns[0] / 1e9 - EPOCH_S)
            self.supervisor.events.add(table.key.box, boot, next(self._sequences), [table])
            if one_by_one:
                self.settle()
        self.settle()

    def settle(self):
        self.wait(0)
        while self.app.state.passages.run_once():
            pass

    def get(self, path, **parameters):
        reply = self.http.get(f"/api/{path}", params=parameters)
        assert reply.status_code == 200, reply.text
        return reply.json()

    def passages(self, **wanted):
        """Oldest first."""
        return self.get("passages", limit=1000, **wanted)[::-1]

    def judge(self, id, verdict, note=""):
        reply = self.http.post(f"/api/passages/{id}/verdict", json={"verdict": verdict, "note": note})
        assert reply.status_code == 200, reply.text
        return reply.json()


def said(passage):
    return {f"{one['criterion']} {one['version']}": one["said"] for one in passage["criteria"]}


def in_order(records):
    return sorted(records, key=lambda one: one[1].times_ns[0])

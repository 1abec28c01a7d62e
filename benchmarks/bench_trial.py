"""Six months of 240 circuits: the console's pages, the report and the exports. TRIAL_PASSAGES sets a smaller size.

The rows are made up and written straight into the table. Beside each time stands the supervisor's processor time.
"""

import os
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import orjson
import psutil
import tomli_w

from benchmarks.measure import OUT, report
from tests.boxes import Cloud
from tests.servers import Mosquitto
from tests.supervisor.trial.trial_desk import LIVE, TrialDesk, in_order, lossy, occupation, start
from wayside.output.terminal import utc
from wayside_supervisor._trial.pattern import Pattern, Said
from wayside_supervisor._trial.store import DAY_MS

_PASSAGES = int(os.environ.get("TRIAL_PASSAGES", 10_000_000))
_BOXES, _CHANNELS, _DAYS = 30, 8, 183
_CRITERIA = [("shunt-loss", "1.0.0", False), *(("shunt-loss", f"1.{n}.0", True) for n in (1, 2, 3))]
_HIT_RATES, _FALSE_RATES = (0.97, 0.99, 0.9, 0.5), (0.0005, 0.0005, 0.002, 0.0001)
_VERDICTS = ("", "real", "false")
_ROWS_EXPORTED = 500_000


def _layout():
    def line(box):
        circuits = [
            {"name": f"T{box}-{n}", "box": f"box-{box}", "source": "rail", "channel": n} for n in range(_CHANNELS)
        ]
        return [one | {"from_m": 500 * n, "to_m": 500 * n + 500} for n, one in enumerate(circuits)]

    return {"name": "Made-up line", "line": [{"name": f"L{box}", "circuit": line(box)} for box in range(_BOXES)]}


def _kinds(store):
    """The columns that follow from who found a loss (a bit each, the receiver last) and from the verdict."""
    rows = []
    for bits in range(32):
        words = ["found" if bits >> n & 1 else "quiet" for n in range(5)]
        said = [Said(*who, word, False) for who, word in zip(_CRITERIA, words, strict=False)]
        pattern = Pattern(True, tuple(sorted([*said, Said("track-circuit", "1.0.0", False, words[4], True)])), ())
        rows += [(store.pattern_id(pattern), v, pattern.is_lost(v), pattern.worth(v)) for v in _VERDICTS]
    return rows


def _fill(desk, first_ms, rain_mm):
    """About 2% are losses: more on some circuits, in the morning and in rain. A third of them have a verdict."""
    service, draw = desk.app.state.passages, np.random.default_rng(1)
    db, circuits = service.db, _BOXES * _CHANNELS
    proneness, kinds, count = draw.lognormal(-4.6, 1, circuits), _kinds(service.store), _PASSAGES // _DAYS
    db.execute("PRAGMA cache_size = -400000")
    for day in range(_DAYS):
        at_ms, circuit = np.sort(draw.integers(0, DAY_MS, count)) + day * DAY_MS, draw.integers(0, circuits, count)
        hour = at_ms // 3_600_000
        lost = draw.random(count) < proneness[circuit] * (1 + (abs(hour % 24 - 7) < 2)) * (1 + rain_mm[hour] / 2)
        found = [
            draw.random(count) < np.where(lost, hit, false) for hit, false in zip(_HIT_RATES, _FALSE_RATES, strict=True)
        ]
        bits = sum(one << n for n, one in enumerate([*found, lost]))
        kind = 3 * bits + (bits > 0) * (draw.random(count) < 1 / 3) * (2 - lost)
        numbers = draw.uniform(10, 40, count), np.where(lost, 350, 20) + draw.uniform(0, 20, count), 6.0 * lost
        columns = [one.tolist() for one in (circuit + 1, at_ms + first_ms, *(one.round(1) for one in numbers), kind)]
        db.execute_many(
            "INSERT INTO passages (circuit, start_ms, duration_s, max_mv, lost_s, pattern, verdict, lost, worth, "
            "detail, train) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 1)",
            ((*row[:5], *kinds[row[5]], _detail(row) if row[5] else None) for row in zip(*columns, strict=True)),
        )
    service.store.recount()
    _run_the_boxes(db, first_ms / 1000)
    return service


def _detail(row):
    at_s, bits = row[1] / 1000, row[5] // 3
    alarms = [[*who, "found", at_s + 2.5, at_s + 9, None] for n, who in enumerate(_CRITERIA) if bits >> n & 1]
    trace = [20] * 5 + [round(row[3])] * 14 + [20] * 5
    detail = {"alarms": alarms, "clear": [[at_s + 2, at_s + 8]] * (bits >> 4), "traces": [[at_s, at_s + row[2], trace]]}
    return orjson.dumps(detail).decode()


def _run_the_boxes(db, first_s):
    """Each box is down for ten minutes a week, and each circuit is unknown for a minute a day."""
    with db.transaction():
        for box, week in ((f"box-{box}", week) for box in range(_BOXES) for week in range(_DAYS // 7 + 1)):
            boot, from_s = f"{week:016x}", first_s + week * 7 * 86_400
            to_s = from_s + 7 * 86_400 - 600
            db.execute("INSERT INTO heard VALUES (?, ?, ?, ?)", [box, boot, round(from_s * 1e9), round(to_s * 1e9)])
            gap = [box, boot, from_s - 600, from_s]
            db.execute("INSERT INTO source_gaps VALUES (?, 'rail', ?, -1, ?, ?, 'the agent was not running')", gap)
            for who in (*_CRITERIA, ("track-circuit", "1.0.0", False)):
                sql = "INSERT INTO runs VALUES (NULL, ?, 'rail', ?, ?, ?, ?, ?, ?, NULL, '', '{}', NULL)"
                run = db.execute(sql, [box, boot, *who, from_s, to_s]).lastrowid
                db.execute("INSERT INTO run_changes VALUES (?, -1, 'run', ?, 1, '{}')", [run, round(from_s * 1e9)])
            times = [(from_s + day * 86_400 + 60 * known, known) for day in range(7) for known in (0, 1)]
            changes = [
                (run, channel, round(at_s * 1e9), known) for channel in range(_CHANNELS) for at_s, known in times
            ]
            db.execute_many(
                """INSERT INTO run_changes VALUES (?, ?, 'watch', ?, ?, '{"cause": "the input clips"}')""", changes
            )


def _making(folder):
    """How fast events become passages, which bounds the fleet and the time that an upgrade takes."""
    with closing(TrialDesk(folder)) as desk:
        trains = [lossy(60 * n, LIVE) if n % 50 == 0 else occupation(60 * n) for n in range(1, 2001)]
        for sequence, (boot, table) in enumerate(
            in_order([*start(0, LIVE), *(one for train in trains for one in train)])
        ):
            desk.now_s = 10**6
            desk.supervisor.events.add("b1", boot, sequence, [table])
        began_s = time.process_time()
        while desk.app.state.passages.run_once():
            pass
        rate = desk.get("trial/ranking")[0]["passages"] / (time.process_time() - began_s)
    needed = 10_000_000 / _DAYS / 86_400
    report(
        "making passages from stored events",
        f"{rate:,.0f} a processor-second",
        f"the fleet makes {needed:.2f}",
        "100 times that",
        rate > 100 * needed,
    )


def _timed(cloud, work):
    """The wall time, the supervisor's processor time, and the result."""
    process = psutil.Process(cloud.process.pid)
    began_s, used_s = time.monotonic(), sum(process.cpu_times()[:2])
    result = work()
    return time.monotonic() - began_s, sum(process.cpu_times()[:2]) - used_s, result


def _peak_mb(cloud):
    status = Path(f"/proc/{cloud.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _pages(cloud, first_ms, baseline):
    period = {"since_ms": first_ms}
    pair = {"candidate": "shunt-loss@1.1.0", "outcome": "incumbent_only", "circuit": "T3-3"}
    pages = {
        "summary of six months": [
            (f"trial/{part}", period) for part in ("criteria", "comparisons", "ranking", "trends")
        ],
        "newest passages": [("passages", period | {"limit": 51})],
        "one circuit's passages that a shadow missed": [("passages", period | pair | {"limit": 51})],
        "review": [("review", {}), (f"passages/{cloud.get('/api/review')['next']}", {})],
    }
    for name, calls in pages.items():
        tries = [
            _timed(cloud, lambda calls=calls: [cloud.get(f"/api/{path}", **query) for path, query in calls])
            for _ in range(5)
        ]
        wall_s, cpu_s = (sorted(one[side] for one in tries)[2] for side in (0, 1))
        report(
            f"page: {name}",
            f"{1000 * wall_s:.0f} ms ({1000 * cpu_s:.0f} ms of processor)",
            baseline,
            "500 ms",
            wall_s < 0.5,
        )


def _exports(cloud, first_ms):
    def read(format):
        began_s, size, first_s = time.monotonic(), 0, None
        query = {"until_ms": first_ms + _DAYS * DAY_MS * min(1, _ROWS_EXPORTED / _PASSAGES)}
        with cloud.http.stream("GET", f"/api/passages.{format}", params=query) as reply:
            for piece in reply.raise_for_status().iter_raw():
                size += len(piece)
                first_s = first_s or (time.monotonic() - began_s if size > 10_000 else None)
        return size, first_s

    for format in ("jsonl", "csv", "parquet"):
        wall_s, cpu_s, (size, first_s) = _timed(cloud, lambda format=format: read(format))
        rows = min(_ROWS_EXPORTED, _PASSAGES)
        measured = f"first rows after {first_s:.1f} s; {rows / cpu_s:,.0f} rows a processor-second; "
        measured += f"peak {_peak_mb(cloud):.0f} MB"
        baseline = f"{size / rows * _PASSAGES / 1e6:,.0f} MB to hold all rows in this format"
        report(
            f"export as {format}, {rows:,} rows",
            measured,
            baseline,
            "it streams, within 500 MB",
            first_s < wall_s / 2 and _peak_mb(cloud) < 500,
        )


def main():
    first_ms = (round(time.time() * 1000) // DAY_MS - _DAYS) * DAY_MS
    rain_mm = np.maximum(0, np.random.default_rng(2).normal(-1, 2, 24 * _DAYS + 1)).round(1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _making(folder / "making")
        with closing(TrialDesk(folder / "cloud", _layout())) as desk:
            path = _fill(desk, first_ms, rain_mm).db.path
        with closing(sqlite3.connect(path)) as plain:
            began_s = time.process_time()
            count = sum(
                row[0]
                for row in plain.execute(
                    "SELECT count(*), sum(lost), avg(max_mv) FROM passages NOT INDEXED GROUP BY circuit"
                )
            )
            baseline = f"{time.process_time() - began_s:.1f} s of processor to rank the circuits from the rows"
        print(f"{count:,} passages in {path.stat().st_size / 1e6:,.0f} MB", flush=True)
        (folder / "site.toml").write_text(tomli_w.dumps(_layout()))
        with (
            Mosquitto(folder / "mosquitto") as broker,
            Cloud(folder / "cloud", broker.url, layout=str(folder / "site.toml")) as cloud,
        ):
            hours = (f"{utc((first_ms + 3_600_000 * n + 1_800_000) * 10**6)},{mm}" for n, mm in enumerate(rain_mm))
            cloud.http.post("/api/joins/weather", content="time,rain_mm\n" + "\n".join(hours)).raise_for_status()
            _pages(cloud, first_ms, baseline)
            wall_s, cpu_s, reply = _timed(
                cloud, lambda: cloud.http.get("/api/report", params={"since_ms": first_ms + 1}, timeout=1800)
            )
            assert f"{count:,}" in reply.text
            OUT.mkdir(exist_ok=True)
            (OUT / "trial-report.html").write_bytes(reply.content)
            measured = f"{wall_s:.1f} s ({cpu_s:.1f} s of processor); the supervisor's peak {_peak_mb(cloud):.0f} MB"
            report(
                "report of six months, with weather",
                measured,
                baseline,
                "30 s; 500 MB",
                wall_s < 30 and _peak_mb(cloud) < 500,
            )
            _exports(cloud, first_ms)


if __name__ == "__main__":
    main()

"""A scope's table of 1 GB beside `pandas.read_csv`, folders of 100 and 1,000 files, and the refusals at the limits.

Each run is a process of its own, timed by its processor time from start to exit. The baseline leaves out its imports.
"""

import io
import os
import subprocess
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.measure import report
from tests.commands import WAYSIDE
from tests.criteria.track_circuit.signals import Track

RATE_HZ = 32000
TABLE_BYTES = 10**9
READ_CSV = """
import pandas, sys, time
start = time.process_time()
pandas.read_csv(sys.argv[1], skiprows=2)
print(time.process_time() - start)
"""


def cost(*arguments: object, status: int = 0) -> tuple[float, float]:
    """The processor seconds and the peak megabytes of `wayside analyse`."""
    command = [*WAYSIDE, "analyse", *map(str, arguments), "--criterion", "track-circuit", "--format", "jsonl"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, ended, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(ended)
    assert process.returncode == status, command
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


def big_table(folder: Path) -> None:
    track, second = Track(1), io.BytesIO()
    np.savetxt(second, np.column_stack([track.t, track.volts(700)]), ("%.8f", "%.5e"), ",")
    rows = b"\n" + second.getvalue().rstrip()
    with (path := folder / "scope.csv").open("wb") as file:
        file.write(b"Model,bench\nRecord,long\nTime (s),CH1 (V)")
        seconds = 0
        while file.tell() < TABLE_BYTES:
            file.write(rows.replace(b"\n0.", b"\n%d." % seconds))
            seconds += 1
        file.write(b"\n")
    own_s, own_mb = cost(path)
    pandas_s = float(subprocess.check_output([sys.executable, "-c", READ_CSV, path]))
    report(
        f"a scope's table of 1 GB ({seconds} s), analysed",
        f"{own_s:.1f} s, {pandas_s / own_s:.0%} of the baseline's speed, in {own_mb:.0f} MB",
        f"pandas.read_csv alone: {pandas_s:.1f} s",
        "50%, in 300 MB",
        pandas_s / own_s >= 0.5 and own_mb < 300,
    )
    path.unlink()


def folders(folder: Path) -> None:
    volts, costs = Track(10).volts(500), []
    for count in (100, 1000):
        (files := folder / str(count)).mkdir()
        for number in range(count):
            start = datetime(2026, 3, 1) + timedelta(seconds=10 * number + number // 50 * 60)
            soundfile.write(files / f"{start:%Y%m%d_%H%M%S}.wav", volts, RATE_HZ)
        costs.append(cost(files))
    (few_s, few_mb), (many_s, many_mb) = costs
    report(
        "a folder of 1,000 files of 10 s",
        f"{many_s:.1f} s, {many_s / few_s:.1f} times the baseline, in {many_mb:.0f} MB",
        f"100 files: {few_s:.1f} s, in {few_mb:.0f} MB",
        "10 times, in 10% more memory",
        many_s <= 10 * few_s and many_mb <= 1.1 * few_mb,
    )


def refusals(folder: Path) -> None:
    (folder / "line.csv").write_bytes(b"0.5," * 25_000_000)
    (folder / "wide.csv").write_bytes((b"0.5," * 20_000 + b"1\n") * 1000)
    np.save(folder / "turned.npy", np.zeros((2, 20_000_000), np.int16))
    slowest_s = max(
        cost(folder / name, "--rate", RATE_HZ, status=2)[0] for name in ("line.csv", "wide.csv", "turned.npy")
    )
    start_s = cost(folder / "none.csv", status=2)[0]
    report(
        "refusing a line of 100 MB, 20,000 columns, or 20 million channels",
        f"{slowest_s:.2f} s at most",
        f"refusing a missing file: {start_s:.2f} s",
        "1 s more",
        slowest_s < start_s + 1,
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for measure in (big_table, folders, refusals):
            measure(Path(folder))

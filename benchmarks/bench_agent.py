"""A live agent on a real PortAudio stream of 8 circuits: processor time and memory."""

import subprocess
import sys
import time

import numpy as np
import psutil

from benchmarks.live_site import ALL, box_on, line, servers, source, wait_until_running
from benchmarks.measure import report
from tests.sound_card import VirtualCard
from wayside_drivers.track_circuit.simulator import record
from wayside_drivers.track_circuit.site import Site

_SETTLE_S, _MEASURE_S = 32, 40
"""It settles until the ring is full."""

_IN_SERVICE = ("track-circuit", "shunt-loss")

_PLAIN_SCRIPT = """
import sys, numpy as np, scipy.signal, sounddevice
bands = [scipy.signal.butter(4, band, "band", fs=32000, output="sos") for band in ((1950, 2050), (5920, 6080))]
states = [np.zeros((4, 2, 8)) for _ in bands]
with sounddevice.InputStream(32000, 3200, sys.argv[1], 8, "float32") as stream:
    while True:
        block = stream.read(3200)[0]
        for n, band in enumerate(bands):
            filtered, states[n] = scipy.signal.sosfilt(band, block, axis=0, zi=states[n])
            np.sqrt(np.mean(filtered**2, axis=0))
"""


def _cpu_s(processes):
    """From the scheduler's own count in nanoseconds, as ticks are too coarse for processes that mostly sleep."""
    total_ns = 0
    for process in processes:
        for thread in process.threads():
            with open(f"/proc/{process.pid}/task/{thread.id}/schedstat") as file:  # noqa: PTH123
                total_ns += int(file.read().split()[0])
    return total_ns / 1e9


def _usage(processes, seconds):
    before, started = _cpu_s(processes), time.monotonic()
    time.sleep(seconds)
    share = (_cpu_s(processes) - before) / (time.monotonic() - started)
    return 100 * share, sum(process.memory_full_info().pss for process in processes) / 1e6


def main():
    rails = line(8, 70)
    rails["circuits"] = [circuit | {"network": {}} for circuit in rails["circuits"]]
    stream, block = record(Site(**rails), _SETTLE_S + _MEASURE_S + 5)
    sound = np.asarray(block.samples) / stream.full_scale[0]
    del block
    with VirtualCard(channels=8) as card, servers() as site:
        with subprocess.Popen([sys.executable, "-c", _PLAIN_SCRIPT, card.device], env=card.env) as script:
            card.play(sound[: 20 * 32000], wait=False)
            time.sleep(5)
            plain_cpu, plain_mb = _usage([psutil.Process(script.pid)], 15)
            script.kill()
        baseline = f"{plain_cpu:.1f}% and {plain_mb:.0f} MB for one process with two sosfilt band-passes and no uplink"
        settings = {"device": card.device, "channels": 8, "full_scale_v": stream.full_scale[0]}
        for name, criteria, most_cpu in (
            ("service", _IN_SERVICE, 1.5 * plain_cpu),
            ("all six", (*ALL, "shunt-loss"), 8),
        ):
            box = box_on(site, name.replace(" ", "-"), [source("sound-card", settings, criteria)])
            box.env |= card.env | {"PYTHONPATH": box.env["PYTHONPATH"]}
            with box:
                wait_until_running(box)
                card.play(sound, wait=False)
                time.sleep(_SETTLE_S)
                cpu, memory_mb = _usage(box.processes(), _MEASURE_S)
                occupied = site.influxdb.query(
                    f"SELECT * FROM occupancy WHERE state = 'occupied' AND box = '{box.name}'"
                )
                is_working = len({row["channel"] for row in occupied}) == 8
            what = f"live agent, 8 circuits, {name} criteria"
            measured = f"{cpu:.1f}% of one core" + ("" if is_working else ", but it did not see the train")
            report(what, measured, baseline, f"{most_cpu:.1f}%", cpu <= most_cpu and is_working)
            if criteria == _IN_SERVICE:
                report(what, f"{memory_mb:.0f} MB PSS", baseline, "130 MB", memory_mb <= 130)
            else:
                print(f"       {what}: {memory_mb:.0f} MB PSS")


if __name__ == "__main__":
    main()

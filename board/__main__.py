"""Builds the virtual board, boots it, and takes it through a box's life: `python -m board [--only aarch64|box]`."""

import argparse
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

from board import arm, commissioning, orders, power
from board.bench import Bench

STEPS = (
    commissioning.install,
    commissioning.enrol,
    commissioning.calibrate,
    commissioning.deliver,
    commissioning.relay,
    commissioning.doctor,
    commissioning.release,
    commissioning.watchdog,
    orders.good_config,
    orders.bad_config,
    orders.good_upgrade,
    orders.bad_upgrade,
    orders.cuts_in_an_upgrade,
    power.cuts_in_service,
    power.nothing_is_lost,
)


def take(step, subject):
    began_s = time.monotonic()
    print(f"ok  {step.__name__}: {step(subject)} ({time.monotonic() - began_s:.0f} s)", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("aarch64", "box"))
    only = parser.parse_args().only
    if os.geteuid() != 0:
        sys.exit("Building the board's disk needs root.")
    folder = Path(tempfile.mkdtemp(prefix="wayside-board-"))
    print(f"The disk and the logs are in {folder}, which is kept if a step fails.", flush=True)
    if only != "aarch64":
        with Bench(folder) as bench:
            for step in STEPS:
                take(step, bench)
    if only != "box":
        take(arm.analyse_on_aarch64, folder)
    shutil.rmtree(folder)
    print("The board has passed.")


if __name__ == "__main__":
    main()

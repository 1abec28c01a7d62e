"""python -m benchmarks.soak [--faults N] [--swaps N] [--seed N]"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import measure
from benchmarks.soak import faults, swaps


def main():
    parser = argparse.ArgumentParser(description="Soak a real box, broker, supervisor and InfluxDB in faults.")
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--swaps", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a folder to leave the logs in")
    options = parser.parse_args()
    if not os.environ.get("WAYSIDE_SOAK_IS_ISOLATED"):
        # Namespaces of its own: no packet can leave, no mount outlives it, and it needs no root.
        isolated = ["unshare", "--user", "--map-root-user", "--net", "--mount", sys.executable, "-m", "benchmarks.soak"]
        os.execvpe(isolated[0], [*isolated, *sys.argv[1:]], {**os.environ, "WAYSIDE_SOAK_IS_ISOLATED": "1"})
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    with tempfile.TemporaryDirectory(prefix="wayside-soak-") as temporary:
        folder = options.keep or Path(temporary)
        if options.faults:
            faults.run(folder / "faults", options.faults, options.seed)
        if options.swaps:
            swaps.run(folder / "swaps", options.swaps)
    return bool(measure.missed)


if __name__ == "__main__":
    sys.exit(main())

"""How well `das-trains` tracks: on simulated lines beside the paper's methods, and on a real street."""

import argparse
from pathlib import Path

from benchmarks.measure import OUT
from benchmarks.study_das import lines, street

FIRST_SEED = 3000
"""The defaults were tuned on seeds under 2200."""


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.study_das", description=__doc__)
    parser.add_argument("--street", type=Path, metavar="FOLDER", help="the street recording's .npy files")
    parser.add_argument("--scenes", type=int, default=64, help="of each kind")
    parser.add_argument("--kind", choices=lines.SCENES, action="append", help="all if not given")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--jobs", type=int, help="how many processes share the scenes; one a core if not given")
    arguments = parser.parse_args()
    OUT.mkdir(exist_ok=True)
    if arguments.street:
        street.study(arguments.street)
    else:
        print("The street is left out. Give its folder: python -m benchmarks.study_das --street FOLDER")
    for kind in (arguments.kind or lines.SCENES) if arguments.scenes else ():
        lines.study(kind, range(arguments.first_seed, arguments.first_seed + arguments.scenes), arguments.jobs)

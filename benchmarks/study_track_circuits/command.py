"""Run the track-circuit study: about 15 minutes of one core."""

import argparse
from pathlib import Path

from benchmarks import measure
from benchmarks.study_track_circuits import clean, codes, faults, losses, reach, sensitivity, service
from benchmarks.study_track_circuits.runs import FIRST_FINAL_SEED, Plan

PARTS = {
    part.__name__.rpartition(".")[2]: part.study for part in (reach, losses, clean, service, faults, sensitivity, codes)
}
MAINS = Path(__file__).resolve().parents[3] / "shared" / "data" / "mains" / "001_ref.wav"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", action="append", choices=PARTS, help="only this part; may be repeated")
    parser.add_argument("--share", type=float, default=1.0, help="this share of the trials, for a quick look")
    parser.add_argument("--first-seed", type=int, default=FIRST_FINAL_SEED, help="lower seeds are for tuning")
    parser.add_argument("--mains", type=Path, default=MAINS, help="a recording of 50 Hz mains, to drive traction")
    arguments = parser.parse_args()
    mains = arguments.mains if arguments.mains.is_file() else None
    print(f"All figures are simulated. The mains drift is {f'real, from {mains.name}' if mains else 'simulated too'}.")
    measure.OUT.mkdir(exist_ok=True)
    for name in arguments.part or PARTS:
        PARTS[name](Plan(arguments.first_seed, arguments.share, mains))

"""The on-board criteria against the papers, two real runs, and a real station throat.

One part alone: `python -m benchmarks.study_onboard paper|infrabel|odometry|throat|designs`.
The real gyro is not in the project: `python -m benchmarks.study_onboard ride FOLDER`.
"""

from collections.abc import Sequence
from pathlib import Path

from benchmarks.measure import report
from benchmarks.study_onboard import designs, infrabel, odometry, paper, ride, throat

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
PARTS = ("paper", "infrabel", "odometry", "throat", "designs")


def main(parts: Sequence[str] = PARTS) -> None:
    if parts[0] == "ride":
        if len(parts) != 2:
            raise SystemExit("Give the folder that holds the ride's Gyroscope.csv and Location.csv.")
        ride.run(Path(parts[1]))
        return
    simulated = {"paper": paper.run, "odometry": odometry.run, "designs": designs.run}
    on_real_data = {"infrabel": infrabel.run, "throat": throat.run}
    for part in parts:
        if part in simulated:
            simulated[part]()
        elif DATA.is_dir():
            on_real_data[part](DATA)
        else:
            report(part, "not run, because ../shared/data is not here", "none", "to run", False)

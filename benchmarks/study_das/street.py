"""The street recording from Poznań (github.com/shhhQuiettt/moving-objects-DAS-system, `input_data`)."""

from pathlib import Path

import numpy as np

from benchmarks.measure import OUT, report
from wayside import Block, Result
from wayside_agent.engine import Engine
from wayside_criteria.das.trains import DasTrains
from wayside_drivers.files.recording import Recording
from wayside_lab.plots.plot import plot_for

PASSAGES_KMH = {"090303": -52, "090630": 56, "091220": -49, "091252": 40, "091554": 50, "091714": -50, "091824": -49}
"""The strongest passages by their time at 130 m, model-labelled by line fits. There is no ground truth."""
_RATE_HZ, _FILE_S = 625, 10


def _seconds(stamp: str) -> int:
    return 3600 * int(stamp[:2]) + 60 * int(stamp[2:4]) + int(stamp[4:])


def study(folder: Path) -> None:
    paths = sorted(path for path in folder.glob("*.npy") if path.stem < "092000")
    if not paths:
        raise SystemExit(f"{folder} holds no file of the street recording from before 09:20 (HHMMSS.npy)")
    recording = Recording(Recording.Settings(paths=paths, rate_hz=_RATE_HZ, spacing_m=5.1065))
    engine = Engine(DasTrains, {}, recording.open())
    plot, results = plot_for(engine.criterion), list[Result]()
    for block in recording.blocks(_RATE_HZ):
        assert isinstance(block, Block)
        results += (new := engine.feed(block))
        plot.see(block, new)
    results += engine.end()
    plot.save(OUT / "das_street.png")
    matches: dict[str, list[float]] = {stamp: [] for stamp in PASSAGES_KMH}
    print(
        "| time at 130 m | label, km/h | tracked, km/h | median of its positions | length, m | dB |\n"
        + "|---" * 6
        + "|"
    )
    for train in (result.fields for result in results if result.kind == "train"):
        own = [one for one in results if one.kind == "position" and one.fields["train"] == train["train"]]
        to_go_m = np.array([130 - (one.fields["head_m"] + one.fields["tail_m"]) / 2 for one in own])
        at_s = float(np.median([one.sample / _RATE_HZ for one in own] + to_go_m / train["speed_kmh"] * 3.6))
        file = min(max(0, int(at_s // _FILE_S)), len(paths) - 1)
        clock_s = round(_seconds(paths[file].stem) + at_s - file * _FILE_S)
        label = None
        for stamp, speed_kmh in PASSAGES_KMH.items():
            if abs(_seconds(stamp) - clock_s) <= 4 and speed_kmh * train["speed_kmh"] > 0:
                label = speed_kmh
                matches[stamp].append(train["speed_kmh"] - speed_kmh)
        print(
            f"| {clock_s // 3600:02}:{clock_s // 60 % 60:02}:{clock_s % 60:02} | {label or ''} "
            f"| {train['speed_kmh']:.1f} | {np.median([one.fields['speed_kmh'] for one in own]):.1f} "
            f"| {train['length_m']:.0f} | {train['level_db']:.0f} |"
        )
    good = sum(len(errors) == 1 and abs(errors[0]) <= 5 for errors in matches.values())
    others = sum(result.kind == "train" for result in results) - sum(map(len, matches.values()))
    vehicles = sum(result.kind == "vehicle" for result in results)
    alarms = sum(bool(result.fields.get("active")) for result in results)
    report(
        "street passages, each one track within 5 km/h (real)",
        f"{good} of {len(matches)}; {others} other trains, {vehicles} road vehicles, {alarms} alarms",
        "model-labelled line fits",
        "all",
        good == len(matches),
    )

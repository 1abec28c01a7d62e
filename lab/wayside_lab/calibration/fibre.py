"""Calibrating a fibre from a recording of passing trains."""

import tempfile
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from wayside import InputError
from wayside.families.das.geometry import TiePoints
from wayside.tables import Number, Time, read_table
from wayside_agent.engine import Engine
from wayside_criteria.das.cells import Profile, runs_of
from wayside_criteria.das.listener import Hearing
from wayside_criteria.das.spectra import Mask
from wayside_criteria.das.trains import DasTrains
from wayside_drivers.files.recording import Recording
from wayside_lab.calibration import _passages as calibration

_TOLERANCE_M = 4.0
_UNTIMED_M = 50.0


class PositionLog:
    """Where one train was. Times are dates, or seconds from the recording's start."""

    def __init__(self, path: Path, names: Mapping[str, str]) -> None:
        columns = [Time("time_s", aliases=("timestamp", "t")), Number("chainage_m", aliases=("position", "distance"))]
        table = read_table(path, columns, names=names)
        order = np.argsort(table.numbers["time_s"], kind="stable")
        self.path, self.dated = path, "time_s" in table.dated
        self.times_s, self.chainages_m = table.numbers["time_s"][order], table.numbers["chainage_m"][order]
        if len(table) < 2 or self.chainages_m[0] == self.chainages_m[-1]:
            raise InputError(f"{path}: the train does not move in this log")


class Survey:
    """Runs `das-trains` in metres of fibre, and times each train at each channel."""

    def __init__(self, recording: Recording) -> None:
        self._stream = stream = recording.open()
        if stream.spacing_m is None:
            raise InputError("the distance between channels is not known. Give --spacing METRES.")
        self._spacing_m = stream.spacing_m
        engine = Engine(DasTrains, {}, stream)
        assert isinstance(engine.criterion, DasTrains)
        times_s, tracks = [], defaultdict(list)
        with tempfile.TemporaryFile() as file:

            def keep(time_s: float, hearing: Hearing, _: Profile) -> None:
                times_s.append(time_s)
                file.write(np.where(hearing.learnt & (not hearing.common), hearing.level_db, np.nan).tobytes())

            engine.criterion.on_window = keep
            for result in engine.run(recording.blocks(max(1, round(stream.rate_hz / 2)))):
                if result.kind == "position" and result.fields["motion"] == "tracked":
                    row = (result.sample / stream.rate_hz, result.fields["head_m"], result.fields["tail_m"])
                    tracks[result.fields["train"]].append(row)
            file.flush()
            levels_db = np.memmap(file, np.float32, "r", shape=(len(times_s), stream.channels))
            moved = [np.array(rows) for rows in tracks.values() if abs(rows[-1][1] - rows[0][1]) > 50]
            self._passages = calibration.passages_of(levels_db, np.array(times_s), moved, self._spacing_m)
        if not self._passages:
            raise InputError(f"{recording.settings.paths[0]}: no train passes in this recording, so it shows nothing")

    def find_slack(self, from_m: float, reversed: bool) -> tuple[TiePoints, str]:
        """The tie points, and a summary to read."""
        loops, channels = calibration.slack_loops(self._passages, self._spacing_m), self._stream.channels
        timed = np.isfinite([passage.times_s for passage in self._passages]).sum(axis=0) > 0
        lines = [
            f"Trains: {len(self._passages)}. Channels timed: {timed.sum()} of {channels}. Slack loops: {len(loops)}."
        ]
        lines += [f"  channels {first} to {last}: {(last - first) * self._spacing_m:.0f} m" for first, last in loops]
        step_m = -self._spacing_m if reversed else self._spacing_m
        return calibration.without_slack(loops, channels, step_m, from_m), "\n".join(lines + self._untimed(timed))

    def fit(self, log: PositionLog, antenna_m: float) -> tuple[TiePoints, str]:
        """The logged train is the one that makes a channel most nearly its own length of track."""
        if log.dated and self._stream.start_ns is None:
            raise InputError(f"{log.path} has dates, but the recording has none. Give seconds from its start.")
        log_s = log.times_s - ((self._stream.start_ns or 0) * 1e-9 if log.dated else 0)
        fits = [calibration.chainages_from_log(one, log_s, log.chainages_m, antenna_m) for one in self._passages]
        steps = [np.abs(np.diff(at_m[~np.isnan(at_m)])) / self._spacing_m for at_m in fits]
        misfits = sorted((abs(np.median(step) - 1), index) for index, step in enumerate(steps) if len(step) >= 10)
        if not misfits or misfits[0][0] > 0.15:
            raise InputError(
                f"{log.path}: no train in the recording runs at this log's speed in its time "
                f"({log_s[0]:.0f} to {log_s[-1]:.0f} s from the recording's start). Check both clocks and the units."
            )
        if len(misfits) > 1 and misfits[1][0] < misfits[0][0] + 0.03:
            raise InputError(f"{log.path}: two trains fit this log. Give a part of the recording with only one.")
        at_m = fits[misfits[0][1]]
        ties = calibration.fitted(at_m, self._spacing_m, _TOLERANCE_M)
        errors_m = np.abs(ties.chainage_m(len(at_m), self._spacing_m) - at_m)
        timed = f"Channels timed: {np.count_nonzero(~np.isnan(at_m))} of {len(at_m)}"
        summary = f"{timed}. Tie points: {len(ties.points)}. Median residual: {np.nanmedian(errors_m):.1f} m."
        return ties, "\n".join([summary, *self._untimed(~np.isnan(at_m))])

    def _untimed(self, timed: Mask) -> list[str]:
        return [
            f"  channels {first} to {stop - 1} were not timed: a slack loop among them is not placed"
            for first, stop in runs_of(~timed)
            if (stop - first) * self._spacing_m > _UNTIMED_M
        ]

"""Distributed acoustic sensing, on a fibre beside the line."""

from wayside.family import Condition, Family, Priority, Signal

FAMILY = Family(
    name="das",
    rank=2,
    signals=(
        Signal(
            "das", "Fibre", example="wayside_drivers.das.example:example", labels=("train", "quiet"), sensor="fibre"
        ),
    ),
    drivers={
        "das-zmq": "wayside_drivers.das.zmq_stream:ZmqStream",
        "das-folder": "wayside_drivers.das.folder:WatchedFolder",
        "das-simulator": "wayside_drivers.das.simulator:DasSimulator",
    },
    criteria={
        "das-flatness": "wayside_criteria.das.flatness:DasFlatness",
        "das-trains": "wayside_criteria.das.trains:DasTrains",
    },
    plot="wayside_lab.plots.das:DasPlot",
    dashboard="wayside_dashboards.boards.fibre:build",
    alarms={
        "train_parted": Condition("Train parted", Priority.CRITICAL, latches=True),
        "impact": Condition("Impact with no train", Priority.HIGH, latches=True),
        "fibre_cut": Condition("Fibre cut", Priority.HIGH),
        "activity": Condition("Activity beside the line"),
    },
)

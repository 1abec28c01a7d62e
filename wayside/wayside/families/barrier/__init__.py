"""Infrared barriers across the track."""

from wayside.family import Condition, Family, Priority, Signal

FAMILY = Family(
    name="barrier",
    rank=3,
    signals=(
        Signal(
            "barrier",
            "Barrier",
            example="wayside_drivers.barrier.example:example",
            labels=("obstacle", "clear"),
            window_s=0.05,
            sensor="barrier",
        ),
    ),
    drivers={
        "barrier-serial": "wayside_drivers.barrier.serial_line:SerialPeaks",
        "barrier-udp": "wayside_drivers.barrier.udp:UdpPeaks",
        "barrier-simulator": "wayside_drivers.barrier.simulator:BarrierSimulator",
    },
    criteria={"ir-barrier": "wayside_criteria.barrier.ir_barrier:IrBarrier"},
    plot="wayside_lab.plots.barrier:BarrierPlot",
    dashboard="wayside_dashboards.boards.barrier:build",
    alarms={
        "obstacle": Condition(
            "Obstacle",
            Priority.HIGH,
            "Tell the signaller under your own procedure. Wayside stops no train.",
            incident="obstacle",
            chief_witness="barrier",
        ),
        "degraded": Condition("Barrier degraded"),
        "degraded/bird": Condition("Bird in the beams", Priority.LOW, informs=True),
        "degraded/dirty_lens": Condition("Dirty lens", Priority.LOW),
    },
)

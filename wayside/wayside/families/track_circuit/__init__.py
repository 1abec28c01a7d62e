"""Track circuits, heard at the receiver."""

from wayside.family import Condition, Family, Priority, Signal

FAMILY = Family(
    name="track_circuit",
    rank=1,
    signals=(
        Signal(
            "track_circuit",
            "Track circuit",
            unit="V",
            example="wayside_drivers.track_circuit.example:example",
            labels=("occupied", "clear", "loss_of_shunt"),
            incumbents={"loss_of_shunt": "shunt-loss"},
            block_s=0.2,  # A block that ends with the criteria's tick of 0.1 s is judged in place.
            needs_calibration=True,
            sensor="circuit",
            survey="wayside_lab._carriers:CarrierSurvey",
        ),
    ),
    drivers={"track-circuit-simulator": "wayside_drivers.track_circuit.simulator:TrackCircuitSimulator"},
    criteria={
        "track-circuit": "wayside_criteria.track_circuit.receiver:TrackCircuit",
        "shunt-loss": "wayside_criteria.track_circuit.shunt_loss:ShuntLoss",
        "third-harmonic": "wayside_criteria.track_circuit.third_harmonic:ThirdHarmonic",
        "coherent-harmonic": "wayside_criteria.track_circuit.coherent_harmonic:CoherentHarmonic",
        "track-code": "wayside_criteria.track_circuit.track_code:TrackCode",
        "track-diagnosis": "wayside_criteria.track_circuit.diagnosis:TrackDiagnosis",
    },
    plot="wayside_lab.plots.track_circuit:TrackCircuitPlot",
    dashboard="wayside_dashboards.boards.track_circuit:build",
    alarms={
        "loss_of_shunt": Condition(
            "Loss of shunt",
            Priority.HIGH,
            "The circuit can show clear with a train in it. Report it under your wrong-side failure procedure. "
            "Look for leaf film, rust or sand on the rail head, and do a drop-shunt test.",
            latches=True,
            incident="shunt",
            chief_witness="fibre",
        ),
        "doubtful_shunt": Condition(
            "Possible loss of shunt",
            Priority.LOW,
            "Find out whether a train stood at the circuit's end. If none did, check the capacitors and bonds.",
        ),
        "poor_shunt": Condition("Poor shunt", Priority.LOW, "Plan to clean the rail head.", incident="shunt"),
        "broken_rail": Condition(
            "Possible broken rail",
            Priority.HIGH,
            "Have the rails inspected. If they are whole, check the bonds, the tail cables and the emitter.",
            latches=True,
            incident="occupation",
            chief_witness="fibre",
        ),
        "relay_mismatch": Condition(
            "Relay disagrees with the receiver", Priority.HIGH, "Check the relay and its wiring.", incident="relay"
        ),
        "bad_modulation": Condition("Invalid modulation"),
        "diagnosis/endless_occupation": Condition("Occupation does not end", Priority.HIGH, incident="occupation"),
        "diagnosis/stuck_relay": Condition("Stuck relay", Priority.HIGH, latches=True, incident="relay"),
        "diagnosis/neighbour_leak": Condition("Neighbour's carrier leaks in", Priority.HIGH),
        "diagnosis/failed_capacitor": Condition("Failed compensation capacitor"),
        "diagnosis/wet_ballast": Condition("Wet ballast", Priority.LOW),
    },
)

"""The built-in criteria by name. Each is imported only when it is asked for."""

BUILT_IN = {
    "track-circuit": "wayside_criteria.track_circuit.receiver:TrackCircuit",
    "third-harmonic": "wayside_criteria.track_circuit.third_harmonic:ThirdHarmonic",
    "coherent-harmonic": "wayside_criteria.track_circuit.coherent_harmonic:CoherentHarmonic",
    "track-code": "wayside_criteria.track_circuit.track_code:TrackCode",
    "track-diagnosis": "wayside_criteria.track_circuit.diagnosis:TrackDiagnosis",
    "das-flatness": "wayside_criteria.das.flatness:DasFlatness",
    "das-trains": "wayside_criteria.das.trains:DasTrains",
    "ir-barrier": "wayside_criteria.barrier.ir_barrier:IrBarrier",
    "gyro-turnout": "wayside_criteria.onboard.gyro_turnout:GyroTurnout",
    "eddy-speed": "wayside_criteria.onboard.eddy_speed:EddySpeed",
    "eddy-switch": "wayside_criteria.onboard.eddy_switch:EddySwitch",
    "train-location": "wayside_criteria.onboard.train_location:TrainLocation",
}

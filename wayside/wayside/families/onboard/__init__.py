"""A measuring vehicle's gyro and eddy-current sensors."""

from wayside.family import Family, Signal

FAMILY = Family(
    name="onboard",
    rank=4,
    signals=(
        Signal("gyro", "Gyro", example="wayside_drivers.onboard.example:gyro_example"),
        Signal("eddy_current", "Eddy current", unit="V", example="wayside_drivers.onboard.example:eddy_example"),
    ),
    drivers={
        "gyro-iio": "wayside_drivers.onboard.gyro:IioGyro",
        "vehicle-simulator": "wayside_drivers.onboard.simulator:VehicleSimulator",
    },
    criteria={
        "gyro-turnout": "wayside_criteria.onboard.gyro_turnout:GyroTurnout",
        "eddy-speed": "wayside_criteria.onboard.eddy_speed:EddySpeed",
        "eddy-switch": "wayside_criteria.onboard.eddy_switch:EddySwitch",
        "train-location": "wayside_criteria.onboard.train_location:TrainLocation",
    },
    plot="wayside_lab.plots.onboard:OnboardPlot",
    dashboard="wayside_dashboards.boards.on_board:build",
)

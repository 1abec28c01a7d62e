"""Drivers by the name that a config file uses. Each is imported only when it is asked for."""

from pkgutil import resolve_name

from wayside import InputError
from wayside.settings import nearest
from wayside_drivers.driver import Driver

DRIVERS = {
    "sound-card": "wayside_drivers.sound_card:SoundCard",
    "file": "wayside_drivers.files.recording:Recording",
    "iio": "wayside_drivers.iio:IioConverter",
    "track-circuit-simulator": "wayside_drivers.track_circuit.simulator:TrackCircuitSimulator",
    "das-zmq": "wayside_drivers.das.zmq_stream:ZmqStream",
    "das-folder": "wayside_drivers.das.folder:WatchedFolder",
    "das-simulator": "wayside_drivers.das.simulator:DasSimulator",
    "barrier-serial": "wayside_drivers.barrier.serial_line:SerialPeaks",
    "barrier-udp": "wayside_drivers.barrier.udp:UdpPeaks",
    "barrier-simulator": "wayside_drivers.barrier.simulator:BarrierSimulator",
    "gyro-iio": "wayside_drivers.onboard.gyro:IioGyro",
    "vehicle-simulator": "wayside_drivers.onboard.simulator:VehicleSimulator",
}


def find_driver(name: str) -> type[Driver]:
    if name not in DRIVERS:
        raise InputError(f"there is no driver {name!r}. {nearest(name, DRIVERS)}")
    driver: type[Driver] = resolve_name(DRIVERS[name])
    return driver

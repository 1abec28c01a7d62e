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
    """A built-in driver, or a user's own, named as `module:Class`."""
    if name in DRIVERS:
        driver: type[Driver] = resolve_name(DRIVERS[name])
        return driver
    if ":" not in name:
        raise InputError(f"there is no driver {name!r}. {nearest(name, DRIVERS)}")
    try:
        driver = resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"the driver {name!r} cannot be imported: {error}") from None
    if not (isinstance(driver, type) and issubclass(driver, Driver)):
        raise InputError(f"{name!r} is not a subclass of wayside_drivers.driver.Driver")
    return driver

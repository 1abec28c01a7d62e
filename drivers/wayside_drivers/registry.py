"""Drivers by the name that a config file uses. Each is imported only when it is asked for."""

from pathlib import Path
from pkgutil import resolve_name

from wayside import InputError
from wayside._user_code import load_class
from wayside.family import drivers
from wayside.settings import nearest
from wayside_drivers.driver import Driver

DRIVERS = {
    "sound-card": "wayside_drivers.sound_card:SoundCard",
    "file": "wayside_drivers.files.recording:Recording",
    "iio": "wayside_drivers.iio:IioConverter",
    **drivers(),
}


def anchored_driver(name: str, folder: Path) -> str:
    """The driver's name, with an absolute path if it means a file or a folder in `folder`."""
    place, colon, class_name = name.partition(":")
    if name not in DRIVERS and place:
        for path in (folder / place, folder / f"{place}.py"):
            # With `module:Class`, a plain folder of that name may hold only data, while the module is installed.
            if path.is_file() or any(path.glob("*.py")):
                return f"{path}{colon}{class_name}"
    return name


def find_driver(name: str) -> type[Driver]:
    """An installed family's driver, or a user's own: a file or a folder, or `module:Class`."""
    if name in DRIVERS:
        driver: type[Driver] = resolve_name(DRIVERS[name])
        return driver
    place, _, class_name = (name, "", "") if Path(name).exists() or ":" not in name else name.rpartition(":")
    if ("/" in place or place.endswith(".py")) and Path(place).exists():
        own: type[Driver] = load_class(Path(place), Driver, "driver", class_name)
        return own
    if ":" not in name:
        raise InputError(f"there is no driver {name!r}. {nearest(name, DRIVERS)}")
    try:
        driver = resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"the driver {name!r} cannot be imported: {error}") from None
    if not (isinstance(driver, type) and issubclass(driver, Driver)):
        raise InputError(f"{name!r} is not a subclass of wayside_drivers.driver.Driver")
    return driver

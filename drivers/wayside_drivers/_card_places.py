"""Telling sound cards apart by where they are plugged in, since their numbers can change at each boot."""

import re
from dataclasses import dataclass
from pathlib import Path

from wayside.errors import SensorError

SYSFS = Path("/sys/class/sound")


@dataclass(frozen=True)
class Card:
    number: int
    port: str
    """For USB, the controller and the chain of ports, without the bus's number, which can change too."""
    serial: str = ""
    make: str = ""
    """A USB card's vendor and product."""

    def input_name(self, device: str) -> str:
        """ALSA's name for its first input, or for the one after the comma in `device`."""
        inputs = [path.name.partition("D")[2][:-1] for path in SYSFS.glob(f"pcmC{self.number}D*c")]
        named = re.search(r"hw:\d+,(\d+)", device)
        return f"hw:{self.number},{named[1] if named else min(inputs, key=int, default=0)}"

    def __str__(self) -> str:
        return f'port = "{self.port}"' + (f' or serial = "{self.serial}"' if self.serial else "")


def cards() -> list[Card]:
    folders = (folder for folder in SYSFS.glob("card*") if folder.name[4:].isdigit() and (folder / "device").exists())
    found = (_card(int(folder.name[4:]), (folder / "device").resolve()) for folder in folders)
    return sorted(found, key=lambda card: card.number)


def card_at(port: str | None, serial: str | None) -> Card:
    present = cards()
    found = [card for card in present if port in (None, card.port) and serial in (None, card.serial)]
    if len(found) > 1:
        raise SensorError(f"{len(found)} sound cards have the serial number {serial!r}. Use a port: {_listed(found)}.")
    if not found:
        wanted = " and ".join(f"{key} {value!r}" for key, value in (("port", port), ("serial", serial)) if value)
        raise SensorError(f"there is no sound card with {wanted}. Plugged in: {_listed(present) or 'none'}.")
    return found[0]


def _number_in(name: str) -> int | None:
    """The card's number, from PortAudio's name for one of its inputs."""
    match = re.search(r"\((?:plug)?hw:(\d+),\d+\)$", name)
    return int(match[1]) if match else None


def refuse_twin(name: str) -> None:
    """A name or a number cannot tell two cards of one make apart, and one circuit must never be read as another."""
    present = cards()
    make = next((card.make for card in present if card.number == _number_in(name)), "")
    twins = [card for card in present if make and card.make == make]
    if len(twins) > 1:
        raise SensorError(
            f"{len(twins)} sound cards are of one make, and can swap their numbers at a reboot. "
            f"Say which is meant in the source's settings: {_listed(twins)}."
        )


def _card(number: int, device: Path) -> Card:
    usb = device.parent
    if not (usb / "idVendor").exists():
        return Card(number, device.name)
    bus = next(folder for folder in usb.parents if re.fullmatch(r"usb\d+", folder.name))
    port = f"{bus.parent.name}/{usb.name.partition('-')[2]}"
    return Card(number, port, _text(usb / "serial"), f"{_text(usb / 'idVendor')}:{_text(usb / 'idProduct')}")


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""


def _listed(found: list[Card]) -> str:
    return "; ".join(f"{card} (now card {card.number})" for card in found)

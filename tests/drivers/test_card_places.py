"""Two USB cards of one make, in a made-up sysfs tree. `make board` swaps two cards of a real kernel."""

import shutil
from types import SimpleNamespace

import pytest

from wayside.errors import SensorError
from wayside_drivers import _card_places, sound_card
from wayside_drivers.sound_card import SoundCard


@pytest.fixture
def boot(tmp_path, monkeypatch):
    def boot(*cards, bus=1, busy=(), second=False):
        """Each card is its USB port and serial number, in the order in which the kernel numbers them."""
        shutil.rmtree(tmp_path / "sys", ignore_errors=True)
        for number, (port, serial) in enumerate(cards):
            usb = tmp_path / f"sys/devices/xhci-hcd.0/usb{bus}/{bus}-1/{bus}-{port}"
            for folder in (usb / f"{usb.name}:1.0", tmp_path / f"sys/sound/card{number}"):
                folder.mkdir(parents=True)
            (folder / "device").symlink_to(usb / f"{usb.name}:1.0")
            for name, text in {"idVendor": "0d8c", "idProduct": "0014", "serial": serial}.items():
                (usb / name).write_text(f"{text}\n")
        inputs = [
            {"name": f"USB Audio Device: - (hw:{number},0)", "max_input_channels": 2, "index": port}
            for number, (port, _) in enumerate(cards)
            if number not in busy
        ]

        inputs += [{"name": "USB Audio Device: S/PDIF (hw:0,1)", "max_input_channels": 2, "index": "second"}] * second

        def query_devices(name=None, kind=None):
            if kind is None:
                return inputs
            (only,) = [each for each in inputs if name in each["name"]]
            return only

        portaudio = SimpleNamespace(
            query_devices=query_devices, check_input_settings=lambda *_, **__: None, PortAudioError=OSError
        )
        monkeypatch.setattr(sound_card, "_portaudio", lambda: portaudio)
        monkeypatch.setattr(_card_places, "SYSFS", tmp_path / "sys/sound")

    return boot


def port_read(**settings):
    return sound_card._find_device(SoundCard.Settings(**settings))["index"]


@pytest.mark.parametrize("settings", [{"port": "xhci-hcd.0/1.2"}, {"serial": "A"}, {"serial": "A", "device": "hw:0"}])
def test_a_card_is_found_again_after_the_numbers_swap(boot, settings):
    boot(("1.2", "A"), ("1.3", "B"))
    assert port_read(**settings) == "1.2"
    boot(("1.3", "B"), ("1.2", "A"), bus=3)
    assert port_read(**settings) == "1.2"
    boot(("1.3", "B"))
    with pytest.raises(SensorError, match=r'no sound card with .* Plugged in: port = "xhci-hcd.0/1.3"'):
        port_read(**settings)


@pytest.mark.parametrize(("device", "busy"), [("hw:1", ()), ("USB Audio", ()), ("USB Audio", (0,))])
def test_a_name_or_a_number_that_may_mean_either_card_is_refused(boot, device, busy):
    boot(("1.2", ""), ("1.3", ""), busy=busy)
    with pytest.raises(SensorError, match=r'of one make.*port = "xhci-hcd.0/1.3"'):
        port_read(device=device)


def test_a_serial_number_that_both_have_is_refused(boot):
    boot(("1.2", "0000"), ("1.3", "0000"))
    with pytest.raises(SensorError, match="Use a port"):
        port_read(serial="0000")


def test_one_card_needs_no_port(boot):
    boot(("1.2", ""))
    assert port_read(device="USB Audio") == "1.2"


def test_another_input_of_the_card_is_not_read_in_place_of_one_in_use(boot):
    boot(("1.2", "A"), busy=(0,), second=True)
    with pytest.raises(SensorError, match="in use"):
        port_read(serial="A")
    assert port_read(serial="A", device="hw:3,1") == "second"

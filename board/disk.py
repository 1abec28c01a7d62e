"""The board's card: Debian, the simulated hardware, and bundles as an engineer would copy them onto it."""

import shutil
from pathlib import Path

import numpy as np

from board.cache import cached, run
from board.kernel import kernel
from board.system import system

GUEST = Path(__file__).with_name("guest")
TONES = {"near": (2300, 0.25), "far": (1700, 0.1)}
"""For each sound card, its carrier in hertz and its peak as a share of full scale."""

_BOOT_MODULES = ("virtio_pci", "virtio_blk", "crc32c_generic", "ext4")
_MODULES = ("virtio_net", "snd-aloop", "gpio-sim", "iio_dummy", "iio-trig-hrtimer", "configfs", "autofs4")
_UNITS = ("board-hardware", "board-shell", *(f"board-track@{card}" for card in TONES))
_UNWANTED = (
    "getty.target",
    "serial-getty@ttyS0.service",
    "systemd-logind.service",
    "timers.target",
    "systemd-binfmt.service",
)


def initrd():
    return cached("initrd", (kernel(), system(), _BOOT_MODULES, (GUEST / "init").read_text()), _build_initrd) / "initrd"


def write_disk(image, carried):
    """`carried` gives, for a path on the card, the file or folder to put there."""
    root = image.with_suffix(".root")
    run("cp", "-a", system() / "root", root)
    shutil.copytree(GUEST, root, dirs_exist_ok=True)
    for module in _module_files(_MODULES):
        target = root / module.relative_to(kernel() / "root")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(module, target)
    for index in (kernel() / "root/lib/modules" / _version()).glob("modules.*"):
        shutil.copy(index, root / "lib/modules" / _version())
    run("systemctl", f"--root={root}", "add-wants", "multi-user.target", *_UNITS)
    run("systemctl", f"--root={root}", "mask", *_UNWANTED)
    (root / "etc/hosts").write_text("10.0.2.100 localhost\n")
    (root / "etc/hostname").write_text("board\n")
    (root / "etc/resolv.conf").write_text("")
    for card, (carrier_hz, peak) in TONES.items():
        tone = peak * np.sin(2 * np.pi * carrier_hz * np.arange(60 * 32000) / 32000)
        (root / f"srv/{card}.raw").write_bytes(np.round(32768 * tone).astype("<i2").tobytes())
    for place, source in carried.items():
        (root / place).parent.mkdir(parents=True, exist_ok=True)
        run("cp", "-a", source, root / place)
    run("mkfs.ext4", "-q", "-F", "-E", "lazy_itable_init=0", "-d", root, image, "3G")
    shutil.rmtree(root)


def _version():
    return next((kernel() / "root/lib/modules").iterdir()).name


def _module_files(names):
    """In the order in which they must be loaded."""
    plan = run("modprobe", "-d", kernel() / "root", "-S", _version(), "--show-depends", "-a", *names)
    return list(dict.fromkeys(Path(line.split()[1]) for line in plan.splitlines() if line.startswith("insmod")))


def _build_initrd(folder):
    root = folder / "root"
    for name in ("bin", "dev", "modules", "root"):
        (root / name).mkdir(parents=True)
    shutil.copy(GUEST / "init", root)
    shutil.copy(system() / "root/bin/busybox", root / "bin")
    for number, module in enumerate(_module_files(_BOOT_MODULES)):
        shutil.copy(module, root / f"modules/{number:02}-{module.name}")
    run("sh", "-c", "find . | cpio --quiet -o -H newc > ../initrd", cwd=root)

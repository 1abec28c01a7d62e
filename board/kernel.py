"""Debian's kernel, with the simulated GPIO chip and IIO converter that Debian does not build."""

import lzma
import re
import shutil
from pathlib import Path

from board.cache import cached, run

_SOURCES = (
    "drivers/gpio/gpio-sim.c",
    "drivers/gpio/gpiolib.h",
    "kernel/irq/irq_sim.c",
    "drivers/iio/industrialio-configfs.c",
    "drivers/iio/industrialio-sw-device.c",
    "drivers/iio/industrialio-sw-trigger.c",
    "drivers/iio/trigger/iio-trig-hrtimer.c",
    "drivers/iio/dummy/iio_simple_dummy.c",
    "drivers/iio/dummy/iio_simple_dummy.h",
    "drivers/iio/dummy/iio_simple_dummy_buffer.c",
)
_KBUILD = """
obj-m := gpio-sim.o irq_sim.o iio_dummy.o iio-trig-hrtimer.o
obj-m += industrialio-configfs.o industrialio-sw-device.o industrialio-sw-trigger.o
iio_dummy-y := iio_simple_dummy.o iio_simple_dummy_buffer.o
ccflags-y := -DCONFIG_IIO_SIMPLE_DUMMY_BUFFER=1
"""


def kernel():
    """A folder with `vmlinux`, and `root/lib/modules`."""
    version = re.search(r"Depends: linux-image-(\S+)", run("apt-cache", "depends", "linux-image-amd64"))[1]
    return cached("kernel", (version, _SOURCES, _KBUILD), lambda folder: _build(folder, version))


def _build(folder, version):
    series, work = ".".join(version.split(".")[:2]), folder / "work"
    work.mkdir()
    headers = (f"linux-headers-{version}", f"linux-headers-{version.removesuffix('amd64')}common")
    packages = (f"linux-image-{version}", *headers, f"linux-kbuild-{series}", f"linux-source-{series}")
    run("apt-get", "download", *packages, cwd=work)
    for package in work.glob("*.deb"):
        run("dpkg", "-x", package, folder / "root" if package.name.startswith("linux-image") else work)
    _unpack(folder / f"root/boot/vmlinuz-{version}", folder / "vmlinux")
    source = work / "modules"
    source.mkdir()
    members = (f"linux-source-{series}/{name}" for name in _SOURCES)
    archive = work / f"usr/src/linux-source-{series}.tar.xz"
    run("tar", "-xf", archive, "--transform=s#.*/##", "--occurrence", *members, cwd=source)
    _make_a_module_of(source / "irq_sim.c")
    (source / "Kbuild").write_text(_KBUILD)
    build = work / "usr/src" / headers[0]
    (build / "Makefile").write_text((build / "Makefile").read_text().replace("/usr/src", f"{work}/usr/src"))
    run("make", "-C", build, f"M={source}", "modules")
    extra = folder / f"root/lib/modules/{version}/extra"
    extra.mkdir()
    for module in source.glob("*.ko"):
        shutil.copy(module, extra)
    run("depmod", "-b", folder / "root", version)
    shutil.rmtree(work)


def _unpack(image: Path, out: Path):
    """QEMU boots the uncompressed kernel, which saves unpacking it under emulation."""
    data = image.read_bytes()
    out.write_bytes(lzma.LZMADecompressor().decompress(data[data.index(b"\xfd7zXZ\0") :]))


def _make_a_module_of(file):
    """It is meant to be built in, so it has no licence line and calls a function that is not exported."""
    text = re.sub(r"handle_simple_irq\(irq_to_desc\((\w+)\)\)", r"generic_handle_irq(\1)", file.read_text())
    file.write_text(f'#include <linux/module.h>\n{text}\nMODULE_LICENSE("GPL");\n')

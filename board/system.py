"""A bare Debian 12, as a board has it before Wayside is installed."""

from pathlib import Path

from board.cache import cached, run

_PACKAGES = (
    "systemd,systemd-sysv,udev,dbus,kmod,procps,iproute2,e2fsprogs,busybox-static,ca-certificates,"
    "python3,python3-venv,libportaudio2,libseccomp2,alsa-utils"
)


def system():
    """A folder with `root`."""
    return cached("system", _PACKAGES, _build)


def arm_python():
    """A folder whose `root` holds Python for aarch64, unpacked and not installed."""
    options = ("--variant=extract", "--architectures=arm64", "--include=python3,libstdc++6,libc-bin")
    return cached("arm", options, lambda folder: _bootstrap(folder / "root", *options))


def _build(folder):
    _bootstrap(folder / "root", "--variant=apt", f"--include={_PACKAGES}")


def _bootstrap(root, *options):
    """From the mirror that this machine uses, with its mounts in a namespace of their own."""
    mirrors = run("apt-get", "indextargets", "--format=$(REPO_URI)", "Codename: bookworm", "Origin: Debian").split()
    if not mirrors:
        raise SystemExit("The board is built on Debian 12. If this is one, run: apt-get update")
    settings = [f"--aptopt={file}" for file in Path("/etc/apt/apt.conf.d").glob("*prox*")]
    run("unshare", "-m", "mmdebstrap", "--mode=root", *settings, *options, "bookworm", root, mirrors[0])

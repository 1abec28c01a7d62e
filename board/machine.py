"""The board under QEMU, with a root shell on a serial port."""

import base64
import re
import socket

from board.disk import initrd
from board.kernel import kernel
from tests.servers import Process, wait_until

PATIENCE_S = 1800
"""It only ends a hang. Emulation is slow, and slower on a busy host."""
_QUICKLY = "quiet acpi=off mitigations=off cryptomgr.notests init_on_alloc=0 initcall_blacklist=tracer_init_tracefs"


class Machine:
    """It can reach `ports` on the host's loopback, under the name localhost, and nothing else."""

    def __init__(self, image, ports):
        self._image, self._ports, self._qemu = image, ports, None
        self.console = image.with_name("console.log")
        self.boots = 0

    def power_on(self, landlock=True):
        """The two sound cards swap their numbers at each boot."""
        self.boots += 1
        serial = self._image.with_name("shell")
        serial.unlink(missing_ok=True)
        options = f"cards={'0,1' if self.boots % 2 else '1,0'} lsm={'landlock,' * landlock}yama"
        forwards = "".join(f",guestfwd=tcp:10.0.2.100:{port}-cmd:socat - TCP:127.0.0.1:{port}" for port in self._ports)
        command = [
            *("qemu-system-x86_64", "-nodefaults", "-display", "none", "-no-reboot", "-m", "1024", "-cpu", "Nehalem"),
            # While the guest computes, its time counts instructions, so a busy host costs it no samples.
            # While it is idle, its time is the host's, so it never runs ahead of the broker and the supervisor.
            *("-accel", "tcg", "-icount", "shift=0,sleep=on", "-rtc", "clock=vm"),
            *("-kernel", kernel() / "vmlinux", "-initrd", initrd()),
            *("-append", f"{_QUICKLY} console=ttyS0 net.ifnames=0 panic=-1 {options}"),
            *("-drive", f"file={self._image},format=raw,if=virtio,cache=unsafe"),
            *("-nic", f"user,model=virtio-net-pci,restrict=on,ipv6=off{forwards}"),
            *("-serial", f"file:{self.console}", "-serial", f"unix:{serial},server=on"),
        ]
        self._qemu = Process(command, self._image.with_name("qemu.log")).start()
        self._shell = socket.socket(socket.AF_UNIX)
        wait_until(lambda: not self._shell.connect_ex(str(serial)), "QEMU's serial port")
        self._shell.settimeout(PATIENCE_S)
        self._read_until(rb"@ready")

    def cut_power(self):
        """Whatever the guest has not written to its disk is lost."""
        if self._qemu:
            self._qemu.kill()
            self._shell.close()

    def run(self, script, check=True):
        """Its output, and with `check=False` its exit code too."""
        encoded = base64.b64encode(script.encode()).decode()
        self._shell.sendall(f'echo {encoded} | base64 -d | nice -n 10 sh -e; echo "@exit $?."\n'.encode())
        output, match = self._read_until(rb"@exit (\d+)\.\s")
        assert not (check and int(match[1])), f"{script}\nfailed on the board:\n{output}"
        return output if check else (output, int(match[1]))

    def write(self, path, text):
        self.run(f"echo {base64.b64encode(text.encode()).decode()} | base64 -d > {path}")

    def _read_until(self, pattern):
        data = b""
        while not (match := re.search(pattern, data)):
            more = self._shell.recv(65536)
            assert more, f"the board has stopped:\n{self.console.read_text(errors='replace')[-2000:]}"
            data += more
        return data[: match.start()].decode(errors="replace").strip(), match

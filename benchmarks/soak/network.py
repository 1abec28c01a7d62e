"""The box's mobile link: a network namespace behind a virtual cable, and a relay that can delay both directions."""

import asyncio
import contextlib
import subprocess
import threading
from pathlib import Path

from tests.servers import Process

CLOUD_ADDRESS, _BOX_ADDRESS, PORT = "192.0.2.1", "192.0.2.2", 1883


class MobileLink(Process):
    def __init__(self, folder, broker_port):
        super().__init__(["unshare", "--net", "sleep", "infinity"], folder / "link.log")
        self.delay_s = 0.0
        self._broker_port = broker_port

    def is_ready(self):
        return Path(f"/proc/{self.process.pid}/comm").read_text() == "sleep\n"

    def start(self):
        super().start()
        _ip(f"link add cloud type veth peer name box netns {self.process.pid}")
        _ip(f"address add {CLOUD_ADDRESS}/30 dev cloud")
        _ip(f"address add {_BOX_ADDRESS}/30 dev box", self.enter([]))
        _ip("link set box up", self.enter([]))
        _ip("link set lo up", self.enter([]))
        self.set_up(True)
        threading.Thread(target=lambda: asyncio.run(self._relay()), daemon=True).start()
        return self

    def enter(self, command):
        return ["nsenter", f"--target={self.process.pid}", "--net", *command]

    def set_up(self, is_up):
        """While it is down, packets vanish and neither end is told."""
        _ip(f"link set cloud {'up' if is_up else 'down'}")

    async def _relay(self):
        async def connect(box_reader, box_writer):
            with contextlib.suppress(OSError), contextlib.closing(box_writer):
                broker_reader, broker_writer = await asyncio.open_connection("127.0.0.1", self._broker_port)
                await asyncio.gather(self._carry(box_reader, broker_writer), self._carry(broker_reader, box_writer))

        await (await asyncio.start_server(connect, CLOUD_ADDRESS, PORT)).serve_forever()

    async def _carry(self, reader, writer):
        with contextlib.closing(writer):
            while data := await reader.read(65536):
                await asyncio.sleep(self.delay_s)
                writer.write(data)
                await writer.drain()


def _ip(arguments, prefix=()):
    subprocess.run([*prefix, "ip", *arguments.split()], check=True)

"""A virtual sound card: a PulseAudio null sink that feeds the real PortAudio, in real time."""

import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from tests.servers import Process, wait_until


class VirtualCard(Process):
    """Give `env` to the process that opens the card named `device`. It hears silence while nothing plays."""

    device = "testmic"

    def __init__(self, channels=1, rate_hz=32000):
        # The path of a Unix socket must be short, which pytest's folders are not.
        self.folder = Path(tempfile.mkdtemp(prefix="card"))
        self.channels, self.rate_hz = channels, rate_hz
        self._players = []
        server = f"unix:{self.folder}/pulse.sock"
        (self.folder / "asound.conf").write_text(
            f'pcm.{self.device} {{ type pulse; server "{server}"; device "mic.monitor" }}\n'
        )
        (self.folder / "client.conf").write_text("autospawn = no\n")
        # Without remixing, channels go by their place in the map, and none is mixed into another.
        (self.folder / "daemon.conf").write_text("enable-remixing = no\n")
        env = {
            **os.environ,
            "HOME": str(self.folder),
            "XDG_RUNTIME_DIR": str(self.folder),
            "PULSE_SERVER": server,
            "PULSE_CONFIG": str(self.folder / "daemon.conf"),
            "PULSE_CLIENTCONFIG": str(self.folder / "client.conf"),
            "ALSA_CONFIG_PATH": f"/usr/share/alsa/alsa.conf:{self.folder}/asound.conf",
        }
        sink = f"sink_name=mic rate={rate_hz} channels={channels} channel_map={self._map} format=s16le norewinds=1"
        command = [
            "pulseaudio",
            "-n",
            "--daemonize=no",
            "--exit-idle-time=-1",
            "--use-pid-file=no",
            "--disable-shm=yes",
        ]
        command += ["-L", f"module-native-protocol-unix socket={self.folder}/pulse.sock auth-anonymous=1"]
        super().__init__([*command, "-L", f"module-null-sink {sink}"], self.folder / "pulse.log", env)

    @property
    def _map(self):
        """The order in which ALSA's PulseAudio plugin asks for channels."""
        if self.channels == 1:
            return "mono"
        names = [
            "front-left",
            "front-right",
            "rear-left",
            "rear-right",
            "front-center",
            "lfe",
            "side-left",
            "side-right",
        ]
        if self.channels in (3, 7):
            names[self.channels - 1] = "aux0"
        return ",".join(names[: self.channels])

    @property
    def _layout(self):
        return ["--format=s16le", f"--rate={self.rate_hz}", f"--channels={self.channels}", f"--channel-map={self._map}"]

    def is_ready(self):
        return "mic.monitor" in self._list("sources")

    def is_recorded(self):
        """Whether some program has the card open."""
        return bool(self._list("source-outputs"))

    def play(self, sound, wait=True):
        """Play a sound file, or an array of time × channels in units of full scale."""
        if isinstance(sound, np.ndarray):
            samples = np.clip(np.round(sound * 32768), -32768, 32767).astype("<i2")
        else:
            samples, rate_hz = soundfile.read(sound, dtype="int16")
            assert rate_hz == self.rate_hz
        assert samples.size == len(samples) * self.channels
        path = self.folder / f"sound{len(self._players)}.raw"
        samples.tofile(path)
        command = ["pacat", "--raw", "--device=mic", *self._layout, path]
        player = subprocess.Popen(["setpriv", "--pdeathsig", "KILL", *command], env=self.env)
        self._players.append(player)
        if wait:
            assert player.wait() == 0
        return player

    def wait_for_sound(self):
        """Until what is being played reaches the card's input."""
        command = ["pacat", "--record", "--raw", "--device=mic.monitor", "--latency-msec=50", *self._layout]
        with subprocess.Popen(command, env=self.env, stdout=subprocess.PIPE) as recorder:
            try:
                wait_until(lambda: any(recorder.stdout.read(1024)), "sound", every_s=0)
            finally:
                recorder.kill()

    def vanish(self):
        """As if unplugged."""
        self.kill()

    def stall(self):
        """It stays there, and delivers nothing."""
        self.process.send_signal(signal.SIGSTOP)

    def come_back(self):
        """End a stall, or plug it in again."""
        if self.process.poll() is None:
            self.process.send_signal(signal.SIGCONT)
        else:
            self.start()

    def kill(self):
        for player in self._players:
            player.kill()
            player.wait()
        super().kill()

    def _list(self, what):
        return subprocess.run(["pactl", "list", "short", what], env=self.env, capture_output=True, text=True).stdout

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.folder)

"""A sysfs tree and a FIFO that stand in for an IIO device."""

import os


class FakeIio:
    """`channels` maps a name to its index and type; `attributes` are further files in the device's folder."""

    def __init__(self, root, name, channels, attributes, old_layout=False):
        self.folder = root / "sys" / "iio:device0"
        self.buffer = self.folder / ("buffer" if old_layout else "buffer0")
        self.elements = self.folder / "scan_elements" if old_layout else self.buffer
        files = {self.folder / key: value for key, value in {"name": name, **attributes}.items()}
        files |= {self.buffer / key: value for key, value in (("enable", 0), ("length", 2), ("watermark", 1))}
        for channel, (index, kind) in channels.items():
            for key, value in (("en", 1), ("index", index), ("type", kind)):
                files[self.elements / f"in_{channel}_{key}"] = value
        for path, value in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{value}\n")
        os.mkfifo(root / "iio:device0")
        self._fifo = (root / "iio:device0").open("r+b", buffering=0)
        self.settings = {"device": name, "sysfs": root / "sys", "dev": root}

    def send(self, data):
        """At most 64 KiB may wait unread."""
        self._fifo.write(data)

    def unplug(self):
        self._fifo.close()

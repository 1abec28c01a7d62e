"""Wayside's own captures, which state everything about themselves."""

from collections.abc import Iterator
from pathlib import Path

from wayside import Block, Gap
from wayside.captures.file import Capture
from wayside_drivers.files.reader import FileOptions, Reader


class CaptureReader(Reader):
    format = "Wayside capture"

    def __init__(self, path: Path, options: FileOptions) -> None:
        super().__init__(path, options)
        self.capture = Capture(path)
        self.stream = self.capture.stream
        self.origin = self.capture.header.origin
        self.length = self.capture.header.length

    def blocks(self, size: int) -> Iterator[Block | Gap]:
        return self.capture.blocks(size)

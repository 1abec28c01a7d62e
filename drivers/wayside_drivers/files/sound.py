"""Sound files, through libsndfile."""

from collections.abc import Iterator
from pathlib import Path

import soundfile

from wayside import Block, InputError, Stream
from wayside_drivers.files.reader import FileOptions, Reader


class SoundReader(Reader):
    def __init__(self, path: Path, options: FileOptions) -> None:
        super().__init__(path, options)
        try:
            info = soundfile.info(path)
        except soundfile.LibsndfileError as error:
            raise InputError(f"{path}: not a readable sound file ({error.error_string})") from None
        self._volts = options.full_scale_v or 1.0
        self.length = info.frames
        clips = info.subtype not in ("FLOAT", "DOUBLE")
        self.stream = Stream(
            info.samplerate, info.channels, full_scale=(self._volts,) * info.channels if clips else None
        )

    def blocks(self, size: int) -> Iterator[Block]:
        with soundfile.SoundFile(self.path) as file:
            for start in range(0, self.length, size):
                samples = file.read(size, dtype="float32", always_2d=True)
                samples *= self._volts
                yield Block(samples, self.stream.rate_hz, start, full_scale=self.stream.full_scale)

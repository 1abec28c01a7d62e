"""A simulation as a labelled recording on disk."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from wayside import Block, InputError, Stream
from wayside.captures.file import write_capture
from wayside.captures.header import MAX_LABELS, Label, Origin
from wayside_drivers.track_circuit.simulator import TrackCircuitSimulator
from wayside_drivers.track_circuit.site import Site
from wayside_drivers.track_circuit.truth import truth

_CRITERIA = ("track-circuit", "shunt-loss", "third-harmonic", "coherent-harmonic", "track-code", "track-diagnosis")
_COUNTS = 2**15
_LARGEST_WAV = 2**32 - 2**16


def export(site: Site, duration_s: float, path: Path) -> list[Path]:
    """Write 16-bit samples, and give the files' names. A sound file's labels go in a table beside it."""
    if path.suffix.lower() not in (".capture", ".wav", ".flac"):
        raise InputError(f"{path}: the name must end in .capture, .wav or .flac")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    simulator = TrackCircuitSimulator(site)
    stream, labels = simulator.open(), truth(site, duration_s)
    length = round(duration_s * site.rate_hz)
    try:
        if path.suffix.lower() == ".capture":
            _write_capture(path, site, stream, _converted(simulator, length), labels)
            return [path]
        _write_sound(path, site, length, _converted(simulator, length))
        return [path, _write_labels(path.with_suffix(".labels.csv"), labels)]
    except (OSError, soundfile.LibsndfileError) as error:
        raise InputError(f"{path}: cannot be written ({error})") from None


def _converted(simulator: TrackCircuitSimulator, length: int) -> Iterator[Block]:
    """The first samples, rounded as a 16-bit converter would."""
    step_v = np.float32(simulator.settings.full_scale_v) / _COUNTS
    for whole in simulator.blocks(round(simulator.settings.rate_hz)):
        if whole.first_sample >= length:
            return
        block = whole.cut(0, length - whole.first_sample)
        # Adding 0 turns -0.0, which no converter gives, into 0.0.
        counts = np.clip(np.rint(block.samples / step_v), -_COUNTS, _COUNTS - 1) + 0
        yield Block(counts * step_v, block.rate_hz, block.first_sample, block.side, block.full_scale)


def _write_capture(path: Path, site: Site, stream: Stream, blocks: Iterator[Block], labels: list[Label]) -> None:
    if len(labels) > MAX_LABELS:
        raise InputError(f"{path}: a capture holds {MAX_LABELS} labels, and this has {len(labels)}. Make it shorter.")
    carriers_hz = [site.carrier_hz(channel) for channel in range(stream.channels)]
    facts: dict[str, Any] = {
        "system": site.system,
        "carrier_hz": carriers_hz if len(set(carriers_hz)) > 1 else carriers_hz[0],
    }
    origin = Origin(reason=f"simulated with seed {site.seed}", settings=dict.fromkeys(_CRITERIA, facts))
    write_capture(path, stream, blocks, labels, origin)


def _write_sound(path: Path, site: Site, length: int, blocks: Iterator[Block]) -> None:
    channels = len(site.circuits)
    if site.rate_hz % 1:
        raise InputError(f"{path}: a sound file needs a whole number of hertz as rate_hz")
    kind = "FLAC" if path.suffix.lower() == ".flac" else "RF64" if 2 * length * channels > _LARGEST_WAV else "WAV"
    with soundfile.SoundFile(path, "w", int(site.rate_hz), channels, "PCM_16", format=kind) as file:
        for block in blocks:
            file.write(np.rint(block.samples * (_COUNTS / site.full_scale_v)).astype(np.int16))


def _write_labels(path: Path, labels: list[Label]) -> Path:
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("label", "start_s", "end_s", "channel"))
        writer.writerows((label.name, label.start_s, label.end_s, label.channel) for label in labels)
    return path

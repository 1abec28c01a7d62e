"""Turn a recording into a capture, with labels from a table."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from wayside import InputError
from wayside.captures.header import SUFFIX
from wayside.cli import new_app
from wayside.family import check_signal, signals
from wayside.settings import parse_assignments, validate

app = new_app()


@app.command()
def pack(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="One recording, in order.")],
    out: Annotated[Path, typer.Option(metavar="FILE.capture")],
    labels: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Columns: name, start_s, end_s, [channel], [note].")
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="EXPECTED=ACTUAL", help="That table's own name for a column.")
    ] = None,
    signal: Annotated[str | None, typer.Option(help=f"{', '.join(signals())}, or a name of your own.")] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Such as 2026-03-01T09:30:00Z.")] = None,
    full_scale: Annotated[float | None, typer.Option(metavar="VOLTS", help="As for analyse.")] = None,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="As for analyse.")] = None,
    spacing: Annotated[float | None, typer.Option(metavar="METRES", help="As for analyse.")] = None,
    relay: Annotated[list[str] | None, typer.Option(metavar="CIRCUIT=CHANNEL", help="As for analyse.")] = None,
) -> None:
    """Pack anything that analyse reads. With no --labels it keeps a capture's own, or takes the relay's."""
    from wayside.captures.file import write_capture
    from wayside.captures.labels import relay_labels
    from wayside.captures.table import read_labels
    from wayside_drivers.files.capture import CaptureReader
    from wayside_drivers.files.recording import Recording, open_reader

    if out.suffix != SUFFIX:
        raise InputError(f"--out {out}: the name must end in {SUFFIX}")
    if signal is not None:
        check_signal(signal)
    calibration = {"full_scale_v": full_scale, "rate_hz": rate, "spacing_m": spacing}
    described = {"paths": paths, **calibration, "relay_channels": parse_assignments(relay or [])}
    recording = Recording(validate(Recording.Settings, described, "the command line"))
    stream = recording.open()
    stream = replace(stream, signal=signal or stream.signal, start_ns=_utc_ns(start) if start else stream.start_ns)
    size = max(1, 2**19 // stream.channels)
    first = open_reader(paths[0], recording.settings)
    header = first.capture.header if isinstance(first, CaptureReader) else None
    if labels is not None:
        names = {key: str(name) for key, name in parse_assignments(column or []).items()}
        found = read_labels(labels, stream.start_ns and stream.start_ns / 1e9, names)
    elif header and header.labels and len(paths) == 1:
        found = header.labels
    else:
        found = relay_labels(recording.blocks(size)) if stream.sides else []
    duration_s = recording.length / stream.rate_hz
    for label in found:
        label.require_within(duration_s, stream.channels)
    try:
        write_capture(out, stream, recording.blocks(size), found, header.origin if header else None)
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}") from None
    print(f"{out}: {duration_s:.1f} s, {len(found)} labels")


def _utc_ns(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None or not 1970 <= moment.year < 2100:
        raise InputError(f"--start {text!r}: give a date and time with its zone, such as 2026-03-01T09:30:00Z")
    return round(moment.timestamp() * 1e6) * 1000

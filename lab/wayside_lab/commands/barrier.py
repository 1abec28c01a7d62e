"""Tools for the infrared barrier."""

from pathlib import Path
from typing import Annotated

import typer

from wayside import InputError
from wayside.cli import new_app

app = new_app("Tools for the infrared barrier.")


@app.callback()
def barrier() -> None:
    """Tools for the infrared barrier."""


@app.command()
def emit(
    emitter: Annotated[int, typer.Option(metavar="N", help="Emitter 0 is opposite receiver 0.")],
    out: Annotated[Path, typer.Option(metavar="FILE.npy")],
    code_length: Annotated[int, typer.Option(metavar="L", help="16, 64, 256 or 1024.")] = 256,
    side_offset: Annotated[int, typer.Option(min=1, help="It changes the codes only if it is a multiple of 3.")] = 2,
    oversampling: Annotated[int, typer.Option(min=1, max=16, help="Samples in each slot.")] = 1,
) -> None:
    """Write one period of an emitter's drive, 0 or 1 a sample."""
    import numpy as np

    from wayside.families.barrier.codes import SLOT_RATE_HZ, code_of, drive

    code = code_of(emitter, side_offset)
    samples = drive(code, code_length, oversampling)
    try:
        with out.open("wb") as file:
            # Floats, so that sums and differences of drives do not wrap around.
            np.save(file, samples.astype(np.float32))
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}") from None
    rate_hz = SLOT_RATE_HZ * oversampling
    summary = f"code {code}, {len(samples)} samples, {len(samples) / rate_hz * 1e3:g} ms at {rate_hz:.0f} Hz"
    typer.echo(f"{out}: emitter {emitter}, {summary}", err=True)

"""The check that a criterion can run for years."""

import gc
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace

from wayside import Block
from wayside_lab.contract.subject import ContractError, Subject

_MOST_VALUES = 2**28
_LONGEST_S = 7200
_FIRST_LOOK_S = 150
_ALLOWED_BYTES = 4096
_ALLOWED_BYTES_PER_S = 10


def memory_is_bounded(subject: Subject) -> None:
    """Its memory stops growing.

    The recording is played in a loop, and the memory in use is compared after 1, 2, 4, ... laps. A history that
    takes time to fill passes once it is full. One that still grows after two hours of signal, or after
    2**28 values, fails.
    """
    lap_s = len(subject.recording) / subject.stream.rate_hz
    most_laps = max(4, min(_MOST_VALUES // subject.recording.samples.size, int(_LONGEST_S / lap_s)))
    laps = max(1, min(round(_FIRST_LOOK_S / lap_s), most_laps // 16))
    engine, played = subject.engine(), 0

    def bytes_after(total_laps: int) -> int:
        nonlocal played
        for lap in range(played, total_laps):
            for block in _lap(subject, lap):
                engine.feed(block)
        played = total_laps
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        before = bytes_after(laps)
        while True:
            after = bytes_after(2 * laps)
            if after - before <= _ALLOWED_BYTES + _ALLOWED_BYTES_PER_S * laps * lap_s:
                return
            if 4 * laps > most_laps:
                raise ContractError(
                    f"after {played * lap_s:.0f} s of signal its memory still grows, by "
                    f"{(after - before) / (laps * lap_s) * 86400 / 1e6:.3g} MB a day. Limit every history."
                )
            before, laps = after, 2 * laps
    finally:
        if not tracing:
            tracemalloc.stop()


def _lap(subject: Subject, lap: int) -> Iterator[Block]:
    """Each Block has samples of its own, so that keeping one counts."""
    recording = subject.recording.moved_to(lap * len(subject.recording))
    for start in range(0, len(recording), subject.block_size):
        block = recording.cut(start, start + subject.block_size)
        yield replace(block, samples=block.samples.copy())

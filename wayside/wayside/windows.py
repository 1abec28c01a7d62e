"""Cutting a stream into windows that do not depend on how it arrives."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wayside.block import Block


class Windows:
    """Window k holds samples k × `length` to (k + 1) × `length`. One that a gap or the start cuts into is left out."""

    def __init__(self, length: int) -> None:
        if length < 1:
            raise ValueError("a window needs at least one sample")
        self.length = length
        self._pieces: list[Block] = []

    def of(self, block: Block) -> Iterator[Block]:
        """The windows that this Block completes. The deciding sample of each is its `end_sample - 1`."""
        if self._pieces and self._pieces[-1].end_sample != block.first_sample:
            self._pieces = []
        start = 0 if self._pieces else -block.first_sample % self.length
        while start < len(block):
            stop = start + self.length - (block.first_sample + start) % self.length
            piece = block.cut(start, stop)
            if stop > len(block):
                # The Block's memory belongs to the caller.
                side = {name: values.copy() for name, values in piece.side.items()}
                self._pieces.append(replace(piece, samples=piece.samples.copy(), side=side))
            else:
                pieces, self._pieces = [*self._pieces, piece], []
                yield join_blocks(pieces)
            start = stop


def join_blocks(blocks: list[Block]) -> Block:
    """Consecutive Blocks as one."""
    first = blocks[0]
    if len(blocks) == 1:
        return first
    side = {name: np.concatenate([block.side[name] for block in blocks]) for name in first.side}
    samples = np.concatenate([block.samples for block in blocks])
    return Block(samples, first.rate_hz, first.first_sample, side, first.full_scale)

"""What a capture's labels add up to, and the labels that its relay proposes.

A pick-up between two drops is `loss_of_shunt` if under 5 s, and `doubtful` if under 30 s. It is also only `doubtful`
if the voltage came back to the clear level, as between two close trains, or moved gently, as in a joint.

A person's label overrules an automatic one that contradicts it, and otherwise `clear` gives way to any other name.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from wayside.block import Block, Gap
from wayside.captures.header import MAX_LABELS, Header, Label
from wayside.captures.spans import Span, union, without

CLEAR, OCCUPIED, LOSS_OF_SHUNT, DOUBTFUL = "clear", "occupied", "loss_of_shunt", "doubtful"

SHORTEST_HEADWAY_S = 5.0
"""A relay that picks up for less than this between two drops has lost one train, not seen two."""
DOUBTFUL_HEADWAY_S = 30.0
"""Up to this it may be either. Calling it clear would count a criterion that is right as a false alarm."""
_SHORTEST_LABEL_S = 0.05
_TENTH_S, _RELAY_DELAY_S = 0.1, 2.0
_BACK, _GENTLE = 0.9, 0.02
"""Shares of the clear level: one that is clear again, and what a train that reverses in a joint moves it in 0.1 s."""


def spans_of(labels: Iterable[Label], name: str, channel: int | None) -> list[Span]:
    """When `name` was true on a channel.

    A person's label overrules an automatic one that contradicts it: `clear` contradicts every other name. Among
    labels of equal standing `clear` gives way, because a relay also says clear when it has lost a train.
    """
    own = [label for label in labels if label.channel in (None, channel)]

    def spans(automatic: bool, opposed: bool) -> list[Span]:
        return union(
            (label.start_s, label.end_s)
            for label in own
            if label.automatic == automatic
            and ((label.name == CLEAR) != (name == CLEAR) if opposed else label.name == name)
        )

    stated, proposed = spans(False, False), without(spans(True, False), spans(False, True))
    if name == CLEAR:
        stated, proposed = without(stated, spans(False, True)), without(proposed, spans(True, True))
    return union(stated + proposed)


def labelled_channels(header: Header) -> list[int | None]:
    """The channels that the labels tell apart, or [None] if all speak of the whole source."""
    named = {label.channel for label in header.labels}
    if named <= {None}:
        return [None]
    return [channel for channel in range(header.channels) if None in named or channel in named]


def recorded_spans(header: Header) -> list[Span]:
    return union((first / header.rate_hz, (first + rows) / header.rate_hz) for first, rows in header.chunks)


def relay_labels(items: Iterable[Block | Gap]) -> list[Label]:
    """`clear` and `occupied` as each relay had them, and `loss_of_shunt` or `doubtful` for a brief pick-up.

    A pick-up is only doubtful if the voltage came back to the clear track's, or moved gently, as it does in a joint.
    """
    loudness = _Loudness()
    runs: dict[int, list[tuple[int, float, float]]] = defaultdict(list)
    for block in items:
        if isinstance(block, Gap) or block.relay is None:
            continue
        loudness.add(block)
        for channel, states in enumerate(block.relay.T):
            own = runs[channel]
            edges = [0, *(np.flatnonzero(states[1:] != states[:-1])[:MAX_LABELS] + 1).tolist(), len(states)]
            for start, stop in zip(edges, edges[1:] if len(own) < MAX_LABELS else (), strict=False):
                state = int(states[start])
                start_s, end_s = ((block.first_sample + row) / block.rate_hz for row in (start, stop))
                if own and own[-1][0] == state and own[-1][2] == start_s:
                    start_s = own.pop()[1]
                own.append((state, start_s, end_s))
    return [label for channel, own in runs.items() for label in _labels_of_runs(channel, own, loudness)][:MAX_LABELS]


class _Loudness:
    """The mean square of each channel in each tenth of a second."""

    def __init__(self) -> None:
        self._sums: dict[int, NDArray[np.float64]] = {}

    def add(self, block: Block) -> None:
        size = max(1, round(block.rate_hz * _TENTH_S))
        for tenth in range(block.first_sample // size, -(-block.end_sample // size)):
            rows = block.samples[max(0, tenth * size - block.first_sample) : (tenth + 1) * size - block.first_sample]
            self._sums[tenth] = self._sums.get(tenth, 0) + np.einsum("tc,tc->c", rows, rows) / size

    def levels(self, channel: int, spans: list[Span]) -> NDArray[np.float64]:
        tenths = (n for start_s, end_s in spans for n in range(int(start_s / _TENTH_S), int(end_s / _TENTH_S)))
        return np.sqrt([self._sums[n][channel] for n in tenths if n in self._sums and channel < len(self._sums[n])])

    def may_be_a_joint(self, channel: int, pick_up: Span, clear: list[Span]) -> bool:
        """The relay is late, so the voltage is read from before it moved."""
        around = self.levels(channel, [(pick_up[0] - _RELAY_DELAY_S, pick_up[1])])
        usual = self.levels(channel, clear)
        if len(around) < 2 or not len(usual) or not np.ptp(around) > 0.05 * around.max():
            return False
        clear_level = float(np.median(usual))
        return bool(around.max() > _BACK * clear_level or np.abs(np.diff(around)).max() < _GENTLE * clear_level)


def _labels_of_runs(channel: int, runs: list[tuple[int, float, float]], loudness: _Loudness) -> list[Label]:
    dropped = [(start_s, end_s) for state, start_s, end_s in runs if state == 0]
    drops, pick_ups = {start_s for start_s, _ in dropped}, {end_s for _, end_s in dropped}
    picked = [(start_s, end_s) for state, start_s, end_s in runs if state == 1]
    brief = [(a, b) for a, b in picked if a in pick_ups and b in drops and b - a < DOUBTFUL_HEADWAY_S]
    lost = [(a, b) for a, b in brief if b - a < SHORTEST_HEADWAY_S]
    lost = [span for span in lost if not loudness.may_be_a_joint(channel, span, without(picked, brief))]
    named = {
        CLEAR: without(picked, brief),
        OCCUPIED: union(dropped + lost),
        LOSS_OF_SHUNT: lost,
        DOUBTFUL: without(brief, lost),
    }
    return [
        Label(name=name, start_s=start_s, end_s=end_s, channel=channel, automatic=True, by="relay")
        for name, spans in named.items()
        for start_s, end_s in spans
        if end_s - start_s >= _SHORTEST_LABEL_S
    ]

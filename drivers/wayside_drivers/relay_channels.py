"""Relay contacts wired to spare channels of a sound card, which puts them on the samples' own clock.

With `--relay` on a recording, a contact is closed above a tenth of the full scale, or above 0.1 V.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from wayside import InputError, Side

DEFAULT_THRESHOLD = 0.1
"""Of full scale."""

_HOLD_S = 0.012
"""Longer than a half-cycle of 50 Hz, the slowest supply that a contact is likely to switch."""


class Contact:
    """A contact that passes a voltage while its relay is picked up.

    Most cards block direct voltage, so the supply may alternate: the contact then counts as closed until the channel
    has been quiet for `_HOLD_S`. Both edges of a direct voltage are exact.
    """

    def __init__(self, rate_hz: float, threshold: float) -> None:
        self._hold = max(1, round(_HOLD_S * rate_hz))
        self._threshold = threshold
        self.restart()

    def restart(self) -> None:
        """Forget what came before a gap."""
        self._past = np.zeros(0, dtype=bool)

    def states(self, samples: NDArray[np.float32]) -> NDArray[np.int8]:
        """For each sample: 1 closed, 0 open, -1 too early to say."""
        live = np.concatenate((self._past, np.abs(samples) > self._threshold))
        seen = len(self._past)
        self._past = live[-2 * self._hold - 2 :]
        if live.all() or (seen >= self._hold and not live.any()):
            return live[seen:].astype(np.int8)
        index = np.arange(len(live))
        last_live = np.maximum.accumulate(np.where(live, index, -1))
        last_quiet = np.maximum.accumulate(np.where(live, -1, index))
        was_direct = (index - last_quiet > self._hold)[last_live]
        held = (index - last_live <= self._hold) & ~was_direct
        states = np.where(last_live < 0, -(index < self._hold).astype(np.int8), live | held)
        return states[seen:].astype(np.int8)


class RelayChannels:
    """Splits a card's channels into circuits and their relays. The circuits keep their order, and count from 0."""

    def __init__(
        self, contacts: Mapping[int, int], channels: int, rate_hz: float, threshold: float = DEFAULT_THRESHOLD
    ) -> None:
        check_contacts(contacts, channels)
        self.circuits = [channel for channel in range(channels) if channel not in contacts.values()]
        self.sides = (Side("relay", "int8", len(self.circuits)),) if contacts else ()
        self._contacts = [
            (self.circuits.index(circuit), channel, Contact(rate_hz, threshold))
            for circuit, channel in contacts.items()
        ]

    def restart(self) -> None:
        for _, _, contact in self._contacts:
            contact.restart()

    def split(self, frames: NDArray[np.float32]) -> tuple[NDArray[np.float32], dict[str, NDArray[np.int8]]]:
        """From time × channels, in units of full scale: the circuits' samples, and a Block's side signals."""
        if not self._contacts:
            return frames, {}
        relay = np.full((len(frames), len(self.circuits)), -1, dtype=np.int8)
        for column, channel, contact in self._contacts:
            relay[:, column] = contact.states(frames[:, channel])
        return frames.take(self.circuits, axis=1), {"relay": relay}


def check_contacts(contacts: Mapping[int, int], channels: int) -> None:
    for channel in (*contacts, *contacts.values()):
        if not 0 <= channel < channels:
            raise InputError(f"relay_channels names channel {channel}, but the channels are 0 to {channels - 1}")
        if channel in contacts and channel in contacts.values():
            raise InputError(f"relay_channels gives channel {channel} both as a circuit and as a relay contact")

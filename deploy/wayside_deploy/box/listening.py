"""Taking a short recording from a sound card, in a process that can be killed if the card stalls."""

import multiprocessing
from multiprocessing.connection import Connection

import numpy as np

from wayside import Block, Gap
from wayside.errors import SensorError
from wayside_drivers.sound_card import SoundCard

_SETTLING_S = 0.5
"""A card's input filter takes a moment to settle once it is opened."""
_PATIENCE_S = 20.0


def listen(settings: SoundCard.Settings, seconds: float) -> Block:
    """All the card's channels, relay contacts too, in units of full scale."""
    plain = settings.model_copy(update={"full_scale_v": 1.0, "relay_channels": {}, "relay_gpio": None})
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=_record, args=(plain, seconds, theirs))
    with ours:
        with theirs:
            child.start()
        try:
            if not ours.poll(seconds + _PATIENCE_S):
                raise SensorError(
                    "the sound card has stalled: it delivers no samples. Unplug it, and plug it in again."
                )
            answer: Block | SensorError = ours.recv()
        except EOFError:
            raise SensorError("PortAudio crashed. Check /etc/asound.conf, and try 'arecord -l'.") from None
        finally:
            child.kill()
            child.join(5)
    if isinstance(answer, SensorError):
        raise answer
    return answer


def _record(settings: SoundCard.Settings, seconds: float, answer: Connection) -> None:
    card, pieces = SoundCard(settings), []
    start, stop = round(_SETTLING_S * settings.rate_hz), round((_SETTLING_S + seconds) * settings.rate_hz)
    try:
        stream = card.open()
        for item in card.blocks(settings.rate_hz // 10):
            if isinstance(item, Gap):
                raise SensorError(item.cause)
            pieces.append(item.samples)
            if item.end_sample >= stop:
                break
        answer.send(Block(np.concatenate(pieces)[start:stop], stream.rate_hz, full_scale=stream.full_scale))
    except SensorError as error:
        answer.send(error)

"""The sound-card driver's processor time and delay, beside sounddevice's own stream, on a PulseAudio virtual card."""

import multiprocessing
import os
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import islice

from benchmarks.measure import report
from tests.sound_card import VirtualCard
from wayside_drivers.sound_card import SoundCard

CHANNELS, RATE_HZ, BLOCK_S, BLOCKS = 8, 32000, 0.1, 150


def driver() -> Iterator[object]:
    card = SoundCard(SoundCard.Settings(device=VirtualCard.device, channels=CHANNELS, full_scale_v=5))
    card.open()
    return card.blocks(round(BLOCK_S * RATE_HZ))


def plain() -> Iterator[object]:
    """Blocking reads, with the same second of buffer."""
    import sounddevice

    stream = sounddevice.InputStream(RATE_HZ, device=VirtualCard.device, channels=CHANNELS, latency=1.0)
    stream.start()
    while True:
        yield stream.read(round(BLOCK_S * RATE_HZ))[0] * 5


def measure(open_blocks: Callable[[], Iterator[object]], env: dict[str, str]) -> tuple[float, float]:
    """The share of one core, and how much later than the promptest block the 95th percentile comes, in ms."""
    os.environ.update(env)
    blocks = open_blocks()
    list(islice(blocks, 30))
    cpu_s = time.process_time()
    lags_s = [time.monotonic() - number * BLOCK_S for number, _ in enumerate(islice(blocks, BLOCKS))]
    share = (time.process_time() - cpu_s) / (BLOCKS * BLOCK_S)
    return share, 1000 * (statistics.quantiles(lags_s, n=20)[-1] - min(lags_s))


def main() -> None:
    figures = []
    with VirtualCard(CHANNELS, RATE_HZ) as card:
        for open_blocks in (driver, plain):
            with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as child:
                figures.append(child.submit(measure, open_blocks, card.env).result())
    (share, lag_ms), (plain_share, plain_lag_ms) = figures
    what = "sound card, 8 channels at 32 kHz"
    report(f"{what}, processor", f"{share:.2%} of a core", f"{plain_share:.2%} for plain reads", "1%", share <= 0.01)
    report(f"{what}, lag at p95", f"{lag_ms:.0f} ms", f"{plain_lag_ms:.0f} ms for plain reads", "100 ms", lag_ms <= 100)


if __name__ == "__main__":
    main()

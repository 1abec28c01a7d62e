import numpy as np
import pytest

from wayside_agent.acquisition.sample_clock import SampleClock
from wayside_agent.clock import BoxClock, SystemClock, monotonic_ns

SECOND = 10**9
NOW = 1_800_000_000 * SECOND


@pytest.mark.parametrize("ppm", [100, -100])
def test_a_crystal_100_ppm_off_stays_within_20_ms_for_a_day(ppm):
    chance = np.random.default_rng(1)
    clock, size, blocks = SampleClock(32000), 16000, 2 * 86400
    true_ns = (np.arange(1, blocks + 1) * size / (32000 * (1 + ppm * 1e-6)) * SECOND).astype(np.int64)
    delays_ns = chance.exponential(8e6, blocks) + (chance.random(blocks) < 0.001) * 1.5e9
    arrivals_ns = np.maximum.accumulate(true_ns + delays_ns.astype(np.int64))
    times_ns = []
    for index, arrival_ns in enumerate(arrivals_ns.tolist(), 1):
        assert clock.observe(index * size, size, arrival_ns) == 0
        times_ns.append(clock.time_ns(index * size))
    assert np.abs(times_ns - true_ns)[10:].max() < 20e6
    assert np.diff(times_ns).min() > 0


@pytest.mark.parametrize("share_lost", [0.002, 0.02, 0.3])
def test_samples_lost_without_a_word_are_counted(share_lost):
    clock, missing = SampleClock(32000), 0
    for index in range(1, 6001):
        missing += clock.observe(index * 3200 + missing, 3200, round(index * 0.1 / (1 - share_lost) * SECOND))
    lost = 6000 * 3200 * share_lost / (1 - share_lost)
    assert 0 < missing <= lost
    assert lost - missing < 32000 * (0.6 + 5 * share_lost)


class SetClock(SystemClock):
    def __init__(self, utc_ns, synced=False):
        self.offset, self.synced = utc_ns - monotonic_ns(), synced

    def offset_ns(self):
        return self.offset

    def is_synced(self):
        return self.synced


def utc_s(clock):
    return pytest.approx(clock.utc_ns(monotonic_ns()) / SECOND, abs=60)


def test_a_clock_in_1970_is_unset_until_the_supervisor_or_ntp_speaks():
    system = SetClock(5 * SECOND)
    clock = BoxClock(system)
    assert clock.quality == "unset"
    clock.hear_supervisor(monotonic_ns(), NOW)
    assert (clock.quality, NOW / SECOND) == ("repaired", utc_s(clock))
    system.offset, system.synced = NOW + 500 * SECOND - monotonic_ns(), True
    clock.update()
    assert (clock.quality, NOW / SECOND + 500) == ("synced", utc_s(clock))


def test_a_late_answer_says_nothing_about_the_time():
    clock = BoxClock(SetClock(NOW))
    clock.hear_supervisor(monotonic_ns() - 60 * SECOND, NOW - 3600 * SECOND)
    assert (clock.quality, NOW / SECOND) == ("unsynced", utc_s(clock))

"""Raw samples that are summed from the drives, with no help from the simulator."""

import numpy as np
import pytest

from tests.criteria.barrier.runs import RATE_HZ, causes, cube, holds, raised, records, run_samples, states, summed
from wayside import Block, Gap, InputError, Stream
from wayside_agent.engine import Engine
from wayside_criteria.barrier.ir_barrier import IrBarrier


def everywhere(level):
    return lambda times, emitter, receiver: level(times)


CLEAR = everywhere(np.ones_like)


@pytest.mark.parametrize(
    ("gain", "offset", "noise"), [(1, 0, 0), (1, 50, 0), (1e-5, 1e-3, 0.1), (3000, -9000, 0.5), (1, 0, 2.0), (1, 5, 4)]
)
@pytest.mark.parametrize("receivers", [4, 9])
def test_a_cube_is_found_at_any_gain_offset_and_noise(gain, offset, noise, receivers):
    samples = summed(0.6, cube(0.36, 6.0, 0.15, 0.35), receivers, noise)
    found = run_samples(gain * samples + offset)
    (alarm,) = raised(found)
    assert 0.25 <= alarm["t"] <= 0.27
    assert holds(alarm, 0.36, 6.0)
    assert alarm["vital"]
    assert states(found) == ["clear", "obstacle", "clear"]
    assert not causes(found)


@pytest.mark.parametrize("across_m", [0.3, 7.0, 13.7])
@pytest.mark.parametrize(("noise", "leak"), [(0, 0), (0.01, 0.1), (1.0, 0)])
def test_an_obstacle_at_start_up_is_not_learnt(across_m, noise, leak):
    found = run_samples(summed(0.2, cube(0.9, across_m, leak=leak), noise=noise) + 3)
    (alarm,) = raised(found)
    assert alarm["t"] <= 0.12
    assert holds(alarm, 0.9, across_m)
    assert alarm["vital"] == (across_m == 7.0)
    assert "clear" not in states(found)


@pytest.mark.parametrize("hold_s", [0.01, 0.03, 0.05, 0.25])
def test_the_hold_time_is_kept(hold_s):
    (alarm,) = raised(run_samples(summed(0.2 + hold_s, cube(0.9, 5.0, 0.1013)), hold_s=hold_s))
    assert 0 <= alarm["t"] - 0.1013 - hold_s <= 0.02


@pytest.mark.parametrize("offset", [1, 3, 4])
def test_other_side_offsets(offset):
    (alarm,) = raised(run_samples(summed(0.2, cube(1.4, 9.0, 0.05), 12, offset=offset), side_offset=offset))
    assert holds(alarm, 1.4, 9.0)


def test_unequal_receivers_and_weak_side_beams_are_no_fault():
    gains = np.random.default_rng(1).uniform(0.6, 1.6, 8)
    samples = summed(0.3, lambda times, emitter, receiver: gains[receiver] * (1 if emitter == receiver else 0.3))
    found = run_samples(samples + 20 * gains)
    assert states(found) == ["clear"]
    assert not causes(found)


@pytest.mark.parametrize(
    "fog",
    [
        lambda times: np.where(times < 0.11, 1, 0.1),
        lambda times: np.interp(times, [0.1, 0.4], [1, 0.05]),
        lambda times: 10 ** np.interp(times, [0.05, 0.4], [0, -1.5]),
    ],
)
def test_fog_is_no_obstacle_and_hides_none(fog):
    shadow = cube(0.9, 7.0, 0.5)
    found = run_samples(summed(0.65, lambda *beam: fog(beam[0]) * shadow(*beam), noise=0.1))
    (alarm,) = raised(found)
    assert 0.6 <= alarm["t"] <= 0.62
    assert causes(found) == {"fog"}


@pytest.mark.parametrize("noise", [0.02, 0.5])
def test_fog_that_takes_all_the_light_is_unknown(noise):
    found = run_samples(summed(0.8, everywhere(lambda times: np.interp(times, [0.1, 0.5], [1, 0])), noise=noise))
    assert states(found) == ["clear", "unknown"]
    assert causes(found) == {"fog"}


def test_all_beams_cut_at_once_is_an_obstacle():
    found = run_samples(summed(0.3, everywhere(lambda times: times < 0.11)))
    (alarm,) = raised(found)
    assert alarm["beyond_end"]
    assert alarm["vital"]


@pytest.mark.parametrize("noise_after", [0, 0.1])
@pytest.mark.parametrize("from_s", [0, 0.1])
@pytest.mark.parametrize("sunny", [slice(2, 5), slice(None)])
def test_sun_that_clips_receivers_is_unknown(noise_after, from_s, sunny):
    samples = summed(0.35, CLEAR)
    samples[round(from_s * RATE_HZ) :, sunny] += 20
    noise = noise_after * np.random.default_rng(2).standard_normal(samples.shape)
    found = run_samples(np.minimum(samples, 10) + noise)
    assert not raised(found)
    assert states(found)[-1] == "unknown"
    assert causes(found) == ({"no_signal"} if from_s == 0 and sunny == slice(None) else {"sun"})


def test_rising_sun_does_not_hide_a_cube_at_the_receivers():
    samples = summed(0.5, cube(0.9, 13.7, 0.3))
    found = run_samples(samples + np.linspace(0, 40, len(samples))[:, None])
    assert len(raised(found)) == 1
    assert not causes(found)


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf])
@pytest.mark.parametrize("dead", [slice(3, 5), slice(None)])
def test_inputs_that_stop_are_unknown_and_recover(value, dead):
    samples = summed(0.8, CLEAR)
    samples[40_000:160_000, dead] = value
    found = run_samples(samples)
    assert states(found) == ["clear", "unknown", "clear"]
    assert causes(found) == {"dead_receiver"}


@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_a_recording_without_codes_is_unknown(noise):
    found = run_samples(summed(0.25, everywhere(np.zeros_like), noise=noise))
    assert states(found) == ["unknown"]
    assert causes(found) == {"no_signal"}


@pytest.mark.parametrize("skipped", [1, 2, 777, 2047])
def test_the_phase_is_found(skipped):
    found = run_samples(summed(0.3, cube(0.9, 7.0, 0.15), noise=1.0)[skipped:])
    assert states(found) == ["clear", "obstacle"]
    assert holds(raised(found)[0], 0.9, 7.0)


def test_samples_lost_without_notice_are_no_obstacle():
    found = run_samples(np.delete(summed(0.5, CLEAR), slice(70_000, 70_333), axis=0))
    assert states(found) == ["clear"]


@pytest.mark.parametrize("ppm", [-100, 100])
def test_a_converter_with_its_own_clock_is_followed(ppm):
    exact = summed(0.4, cube(0.4, 7.0, 0.25), receivers=4, oversampling=4)
    at = np.arange(len(exact) - 100) * (1 + ppm * 1e-6)
    samples = np.stack([np.interp(at, np.arange(len(exact)), column) for column in exact.T], axis=1)
    found = run_samples(samples, 4 * RATE_HZ, oversampling=4)
    assert states(found) == ["clear", "obstacle"]
    assert not causes(found)


@pytest.mark.parametrize("size", [999, 2048, 50_001])
def test_pieces_give_what_the_whole_gives_while_the_phase_moves(size):
    samples = np.delete(summed(0.5, cube(0.9, 7.0, 0.1, 0.3))[300:], [30_000, 90_000], axis=0)
    samples = np.insert(samples, 60_000, samples[60_000], axis=0)
    whole = Block(samples, RATE_HZ, 12_345)
    pieces = [whole.cut(start, start + size) for start in range(0, len(whole), size)]
    one, many = (records(Engine(IrBarrier, {}, Stream(RATE_HZ, 8)).run(items), RATE_HZ) for items in ([whole], pieces))
    assert states(one) == ["clear", "obstacle", "clear"]
    assert many == one


def test_a_gap_is_unknown_and_does_not_end_an_alarm():
    block = Block(summed(0.6, cube(0.9, 7.0)), RATE_HZ)
    items = [block.cut(0, 80_000), Gap(80_000, "unplugged"), block.cut(150_123, 240_000).moved_to(150_000)]
    found = records(Engine(IrBarrier, {}, Stream(RATE_HZ, 8)).run(items), RATE_HZ)
    assert states(found) == ["obstacle", "unknown", "obstacle"]
    assert [record["active"] for record in found if record["kind"] == "obstacle"] == [True]


@pytest.mark.parametrize(
    ("channels", "settings", "message"),
    [
        (1, {}, "at least two"),
        (40_000, {}, "time × channels"),
        (8, {"input": "peaks"}, "5 columns for each receiver"),
        (8, {"zones": [{"from_m": 15, "to_m": 20}]}, "no part of the span"),
        (8, {"code_length": 100}, "code_length"),
    ],
)
def test_input_that_cannot_be_a_barrier(channels, settings, message):
    with pytest.raises(InputError, match=message):
        Engine(IrBarrier, settings, Stream(RATE_HZ, channels))

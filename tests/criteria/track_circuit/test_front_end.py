import numpy as np
import pytest

from tests.criteria.track_circuit.signals import Track
from wayside import Block, Stream
from wayside_criteria.track_circuit.filter_bank import SPAN, frame_size, low_pass, response
from wayside_criteria.track_circuit.front_end import FrontEnd
from wayside_criteria.track_circuit.input_faults import has_flat_tops
from wayside_criteria.track_circuit.settings import CarrierSettings


@pytest.mark.parametrize("rate_hz", [32000, 44100])
def test_the_matrix_product_equals_mixing_filtering_and_decimating(rate_hz):
    volts = np.random.default_rng(0).standard_normal((rate_hz, 2)).astype(np.float32)
    front_end = FrontEnd(CarrierSettings(carrier_hz=[1701.4, 2300]), Stream(rate_hz, 2))
    block = Block(volts, rate_hz)
    ticks = [t for at in range(0, rate_hz, 7001) for t in front_end.process(block.cut(at, at + 7001))]
    fast = np.concatenate([t.baseband(t.band) for t in ticks]).swapaxes(0, 1).reshape(2, -1)
    frame = frame_size(rate_hz)
    for channel, hz in enumerate((1701.4, 2300)):
        mixed = volts[:, channel] * np.exp(-2j * np.pi * hz / rate_hz * (np.arange(rate_hz) + (SPAN - 1) * frame))
        plain = 1000 * np.sqrt(2) * np.convolve(mixed, low_pass(rate_hz))[frame - 1 : rate_hz : frame]
        np.testing.assert_allclose(fast[channel], plain[: fast.shape[1]], atol=0.01)


def test_the_filter_is_as_its_docstring_says():
    flat, half, *stopped = response(np.array([20, 75, *range(170, 4000, 7)]), 32000)
    assert flat > 0.99
    assert half**2 == pytest.approx(0.5, abs=0.05)
    assert np.abs(stopped).max() < 1e-3


@pytest.mark.parametrize("rate_hz", [32000, 96000])
@pytest.mark.parametrize("shift_hz", [0, 11])
def test_flat_tops_are_told_from_crests_that_repeat(rate_hz, shift_hz):
    volts = Track(0.1, rate_hz=rate_hz, shift_hz=shift_hz, jump_rad=0).volts(noise_mv=0)
    assert not has_flat_tops(volts)
    assert not has_flat_tops(np.round(volts * 2**14) / 2**14)
    assert has_flat_tops(np.clip(volts, -1.1, 1.1))

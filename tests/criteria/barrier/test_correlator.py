import numpy as np
import pytest
from scipy.signal import correlate

from tests.criteria.barrier.runs import PERIOD_S, RATE_HZ, simulated
from wayside import Block
from wayside.families.barrier.codes import CODE_LENGTHS, drive
from wayside.families.barrier.geometry import Geometry
from wayside_criteria.barrier.correlator import Correlator


def peaks_of(block, **geometry):
    ends, peaks = zip(*Correlator(Geometry(**geometry), block.channels).feed(block), strict=True)
    return np.array(ends), np.array(peaks)


@pytest.mark.parametrize("length", CODE_LENGTHS)
@pytest.mark.parametrize("oversampling", [1, 4])
def test_a_peak_of_4l_in_each_period_and_nothing_from_other_codes(length, oversampling):
    samples = np.tile(drive(0, length, oversampling), 3)[:, None] + np.array([0.0, 7.0])
    ends, peaks = peaks_of(Block(samples, RATE_HZ), code_length=length, oversampling=oversampling)
    assert (np.diff(ends) == 8 * length * oversampling).all()
    assert peaks.tolist() == [[[0, 0], [4 * length, 0], [0, 4 * length], [0, 0], [0.5, 7.5]]] * 3


def test_it_agrees_with_a_plain_correlation():
    _, block = simulated(3 * PERIOD_S, receivers=5, output="samples", snr_db=0)
    ends, peaks = peaks_of(block)
    for (family, receiver), code in np.ndenumerate(Geometry().codes(5)):
        plain = correlate(block.samples[:, receiver].astype(float), 2.0 * drive(code) - 1, "valid")
        np.testing.assert_allclose(peaks[:, family, receiver], plain[ends - 2047], atol=0.01)


@pytest.mark.parametrize("sky", [{}, {"visibility_m": 30, "flicker": 0.1}, {"sun": 50}])
def test_simulated_peaks_are_those_of_the_simulated_samples(sky):
    scene = {"receivers": 6, "sky": [sky], "objects": [{"along_m": 0.6, "across_m": 5}], "snr_db": 0}
    raw = peaks_of(simulated(200 * PERIOD_S, output="samples", **scene)[1])[1]
    direct = simulated(200 * PERIOD_S, **scene)[1].samples.reshape(raw.shape)
    assert (abs(raw.mean(axis=0) - direct.mean(axis=0))[:4] < 0.5 * raw.std(axis=0)[:4]).all()
    np.testing.assert_allclose(raw[:, 4].mean(axis=0), direct[:, 4].mean(axis=0), rtol=0.02, atol=0.008)
    np.testing.assert_allclose(raw.std(axis=0)[:4].mean(axis=1), direct.std(axis=0)[:4].mean(axis=1), rtol=0.12)


def test_the_probes_measure_coloured_noise_as_the_peaks_feel_it():
    white = np.random.default_rng(0).standard_normal((300 * 2048 + 3, 4), dtype=np.float32)
    peaks = peaks_of(Block(white[3:] + white[2:-1] + white[1:-2] + white[:-3], RATE_HZ))[1]
    assert np.sqrt((peaks[:, 3] ** 2).mean()) == pytest.approx(peaks[:, :3].std(), rel=0.15)

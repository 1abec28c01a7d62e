"""The simulator against its own physics, measured with scipy and with no criterion."""

import dascore
import numpy as np
import pytest
from pydantic import ValidationError
from scipy.signal import welch

from wayside_drivers.das.scene import SpeedChange, Vehicle
from wayside_drivers.das.simulator import DasSimulator

EVEN = {"gain_db": 0, "coupling_db": 0, "fading_db": 0, "drift_db": 0}


def samples_of(duration_s, size=1000, **scene):
    simulator = DasSimulator(DasSimulator.Settings(duration_s=duration_s, **scene))
    simulator.open()
    return np.concatenate([block.samples for block in simulator.blocks(size)])


def power_db(samples):
    return 10 * np.log10(np.mean(np.square(samples, dtype=float), axis=0))


def test_the_seed_decides_the_samples_and_the_block_size_does_not():
    scene = {"channels": 20, "vehicles": [Vehicle(at_m=100)], "hot": [3], "pulses_s": [1.0]}
    np.testing.assert_array_equal(samples_of(2.3, 77, **scene), samples_of(2.3, 1000, **scene))
    assert not np.array_equal(samples_of(1, **scene), samples_of(1, seed=1, **scene))


def test_gain_varies_by_30_db():
    gain_db = power_db(samples_of(2, drift_db=0)) - power_db(samples_of(2, drift_db=0, gain_db=0))
    assert np.ptp(gain_db) == pytest.approx(30, abs=0.1)


@pytest.mark.parametrize(
    ("noise", "name"),
    [("optodas", "decimated_optodas.hdf5"), ("febus", "febus_2.h5"), ("idas", "iDAS005_hdf5_example.626.h5")],
)
def test_the_noise_has_the_shape_of_the_real_file(shared_data, noise, name):
    patch = dascore.read(shared_data / "das" / name)[0].transpose("time", ...)
    rate_hz = round(1 / dascore.to_float(patch.get_coord("time").step))

    def shape_db(samples):
        frequencies_hz, density = welch(samples.astype(float), rate_hz, nperseg=rate_hz // 10, axis=0)
        band_db = 10 * np.log10(density[(frequencies_hz >= 40) & (frequencies_hz <= 0.4 * rate_hz)])
        return np.nanmedian(band_db - band_db.mean(axis=0), axis=1)

    real_db, simulated_db = shape_db(patch.data), shape_db(samples_of(2, rate_hz=rate_hz, noise=noise))
    assert np.std(simulated_db - real_db) < min(1.5, 0.7 * np.std(real_db))


def test_a_train_sounds_where_it_is_and_slack_sounds_all_at_once():
    train = Vehicle(at_s=1, at_m=4700, speed_kmh=-36, length_m=100)
    scene = {"channels": 80, "from_m": 5000, "reversed": True, "slack": [(22, 32)], **EVEN}
    level_db = power_db(samples_of(1.25, vehicles=[train], **scene)[750:])
    loud = np.flatnonzero(level_db > level_db.max() - 10)
    assert (loud[0], loud[-1]) == (pytest.approx(20, abs=1), pytest.approx(40, abs=1))


def test_the_far_track_and_a_slow_train_are_quieter():
    def level_db(**train):
        vehicle = Vehicle(at_m=400, length_m=400, level_db=50, **train)
        return np.mean(power_db(samples_of(1, channels=40, vehicles=[vehicle], **EVEN))[10:30])

    assert level_db() - level_db(offset_m=12) > 5
    assert level_db() - level_db(speed_kmh=36) == pytest.approx(25 * np.log10(2), abs=1)


def test_bogies_show_on_a_fine_fibre():
    train = Vehicle(at_m=130, speed_kmh=3.6, length_m=96, offset_m=1, level_db=70)
    level_db = power_db(samples_of(0.5, channels=160, spacing_m=1, gauge_m=1, vehicles=[train], **EVEN))
    axles = np.round(130 - np.abs(train.axles_m())).astype(int)
    assert len(axles) == 16
    assert level_db[axles].mean() > level_db[130 - np.arange(12, 96, 24)].mean() + 5


def test_position_is_the_integral_of_speed():
    changes = [SpeedChange(at_s=10, to_kmh=0, rate_mps2=0.5), SpeedChange(at_s=70, to_kmh=-36)]
    train, times_s = Vehicle(speed_kmh=72, changes=changes), np.arange(0, 120, 0.01)
    assert train.head_m(60) == pytest.approx(200 + 400)
    assert train.head_m(times_s) == pytest.approx(np.cumsum(train.speed_mps(times_s)) * 0.01, abs=0.5)


def test_dead_channels_a_pulse_and_a_cut():
    scene = {"channels": 30, "dead": [(2, 4)], "pulses_s": [0.5], "cut_s": 1, "cut_channel": 20, **EVEN}
    samples = samples_of(2, **scene)
    assert np.flatnonzero(~samples.any(axis=0)).tolist() == [2, 3, 4]
    before_db = power_db(samples[600:1000, 5:])
    assert (power_db(samples[490:510, 5:]) - before_db).min() > 15
    assert power_db(samples[1000:, 5:]) - before_db == pytest.approx([0] * 15 + [-25] * 10, abs=3)


def test_a_channel_that_does_not_exist_is_refused():
    with pytest.raises(ValidationError, match="channels from 0 to 9"):
        DasSimulator.Settings(channels=10, slack=[(5, 10)])

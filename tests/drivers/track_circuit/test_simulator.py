from itertools import islice

import numpy as np
import pytest
import soundfile
from scipy import optimize, signal

from wayside import InputError
from wayside_drivers.track_circuit.contact import harmonic_v
from wayside_drivers.track_circuit.interference import mains_drift_hz
from wayside_drivers.track_circuit.scenarios import SCENARIOS
from wayside_drivers.track_circuit.simulator import TrackCircuitSimulator, record
from wayside_drivers.track_circuit.site import Circuit, Film, Site, Traction
from wayside_drivers.track_circuit.truth import truth
from wayside_drivers.traffic import Run, Timetable

TRAIN = Timetable(runs=[Run(at_s=2, speed_kmh=360, length_m=50)])


def band_mv(block, hz, from_s, to_s):
    volts = block.samples[round(from_s * block.rate_hz) : round(to_s * block.rate_hz), 0]
    frequencies, density = signal.periodogram(volts, block.rate_hz, "hann")
    return 1000 * np.sqrt(density[abs(frequencies - hz) < 140].sum() * frequencies[1])


def test_samples_depend_on_the_seed_and_not_on_the_block_size():
    site = SCENARIOS["dc-traction"].site(3)
    simulator = TrackCircuitSimulator(site)
    simulator.open()
    blocks = list(islice(simulator.blocks(7001), 40))
    assert [block.first_sample for block in blocks] == list(range(0, 40 * 7001, 7001))
    whole = record(site, 9)[1].samples[: 40 * 7001]
    np.testing.assert_array_equal(np.concatenate([block.samples for block in blocks]), whole)
    assert not np.array_equal(record(site.model_copy(update={"seed": 4}), 1)[1].samples, whole[:32000])


@pytest.mark.parametrize("rate_hz", [32000, 44100, 96000])
def test_each_part_of_the_signal_has_the_level_that_was_asked(rate_hz):
    circuit = Circuit(distortion=0.01, neighbour_mv=30, films=[Film(from_m=-99, to_m=999, roughness=0)])
    _, block = record(Site(rate_hz=rate_hz, circuits=[circuit], timetable=TRAIN, noise_mv=0), 6)
    assert [band_mv(block, hz, 0, 2) for hz in (2000, 6000, 2600)] == pytest.approx([1000, 10, 30], rel=0.02)
    assert band_mv(block, 2000, 3, 6) == pytest.approx(380, rel=0.01)
    assert 15 < band_mv(block, 6000, 3, 6) < 30


def test_the_emitter_switches_by_22_hz_every_64_periods():
    circuit = Circuit(distortion=0, neighbour_mv=0, phase_jump_rad=0)
    volts = record(Site(circuits=[circuit], noise_mv=0), 8)[1].samples[:, 0].astype(float)
    frequency_hz = np.diff(np.unwrap(np.angle(signal.hilbert(volts)))[32000:-32000:32]) * 1000 / (2 * np.pi)
    assert np.percentile(frequency_hz, [25, 75]) == pytest.approx([1989, 2011], abs=0.2)
    assert np.count_nonzero(np.diff(frequency_hz > 2000)) == pytest.approx(6 * 2000 / 64, abs=1.5)


@pytest.mark.parametrize(("knee_v", "z_over_r"), [(0.3, 1.0), (0.3, 8.0), (3.0, 2.0)])
def test_the_contacts_table_agrees_with_solving_the_circuit_at_each_instant(knee_v, z_over_r):
    period = [
        optimize.brentq(lambda v, e=e: v + z_over_r * knee_v * np.sinh(v / knee_v) - e, -2, 2)
        for e in np.sqrt(2) * np.cos(np.linspace(0, 2 * np.pi, 200, endpoint=False))
    ]
    _, first, _, third = np.fft.rfft(period).real[:4] * np.sqrt(2) / 200
    assert harmonic_v(np.array([first]), 1.0, knee_v)[0] == pytest.approx(third, rel=0.05)


def test_the_relay_follows_with_its_delays_and_the_truth_says_when_the_train_was_lost():
    site = Site(circuits=[Circuit(films=[Film(from_m=50, to_m=300, ramp_m=0.1)])], timetable=TRAIN)
    spans = {label.name: (label.start_s, label.end_s) for label in truth(site, 9)}
    assert spans["occupied"] == pytest.approx((2, 6.5), abs=0.03)
    assert spans["loss_of_shunt"] == pytest.approx((3, 5), abs=0.03)
    moves_s = np.flatnonzero(np.diff(record(site, 9)[1].relay[:, 0])) / 32000
    assert moves_s == pytest.approx([2.3, 3.8, 5.3, 7.3], abs=0.03)


def test_noise_is_white_at_its_level():
    silent = Circuit(clear_mv=1e-6, neighbour_mv=0)
    _, block = record(Site(circuits=[silent], noise_mv=10), 8)
    assert [band_mv(block, hz, 0, 8) for hz in (500, 6000, 15000)] == pytest.approx(
        [10 * (280 / 16000) ** 0.5] * 3, 0.05
    )


@pytest.mark.parametrize(("supply", "line_hz"), [("dc", 6000), ("ac", 6050)])
def test_traction_lines_follow_a_recording_of_the_mains(tmp_path, supply, line_hz):
    soundfile.write(tmp_path / "mains.wav", 0.5 * np.sin(2 * np.pi * 50.1 * np.arange(4000) / 400), 400)
    traction = Traction(supply=supply, line_mv=20, mains_file=tmp_path / "mains.wav")
    _, block = record(Site(circuits=[Circuit(distortion=0)], traction=traction), 5)
    frequencies, density = signal.periodogram(block.samples[:, 0], 32000)
    assert frequencies[np.argmax(density * (abs(frequencies - line_hz) < 40))] == pytest.approx(
        line_hz * 1.002, abs=0.3
    )


def test_the_real_mains_drifts_by_hundredths_of_a_hertz(shared_data):
    drift_hz = mains_drift_hz(shared_data / "mains" / "001_ref.wav")
    assert len(drift_hz) > 900
    assert 0.02 < np.ptp(drift_hz) < 0.2


def test_a_mains_file_that_is_not_mains_is_refused(tmp_path):
    soundfile.write(tmp_path / "mains.wav", 0.5 * np.sin(2 * np.pi * 60 * np.arange(4000) / 400), 400)
    for name, message in (("mains.wav", "50 Hz mains"), ("absent.wav", "not a readable sound file")):
        with pytest.raises(InputError, match=message):
            record(Site(traction=Traction(mains_file=tmp_path / name)), 1)

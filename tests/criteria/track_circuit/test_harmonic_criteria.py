import json

import numpy as np
import pytest

from tests.criteria.track_circuit.signals import Run, Track
from wayside import InputError

both = pytest.mark.parametrize("name", ["third-harmonic", "coherent-harmonic"])


def lost(track, from_s=6, to_s=11, harmonic_mv=20, **rest):
    level_mv = track.steps((0, 1000), (from_s, 380), (to_s, 1000))
    return track.volts(level_mv, track.steps((0, 0), (from_s, harmonic_mv), (to_s, 0)), **rest)


def assert_one_alarm(run, from_s, to_s):
    [(raised_s, ended_s)] = run.alarms("loss_of_shunt")
    assert from_s < raised_s < from_s + 1.5
    assert to_s < ended_s < to_s + 3.5


def assert_no_alarm(run):
    assert [record["active"] for record in run.of("loss_of_shunt")] == [False]


@both
@pytest.mark.parametrize(
    ("rate_hz", "carrier_hz", "settings", "noise_mv"),
    [
        (32000, 2000, {}, 2),
        (44100, 1700, {"carrier_hz": 1700}, 10),
        (48000, 2600, {"reference_s": 2}, 0),
        (96000, 2300, {"carrier_hz": 2300, "reference_s": 5}, 2),
    ],
)
def test_a_lost_train_is_held(name, rate_hz, carrier_hz, settings, noise_mv):
    volts = lost(Track(15, carrier_hz, rate_hz), distortion=0.005, noise_mv=noise_mv)
    run = Run(name, volts, rate_hz, **settings)
    assert_one_alarm(run, 6, 11)
    over = [round(record["t"]) for record in run.of("harmonic") if record["value"] > record["threshold"]]
    assert over[:5] == [7, 8, 9, 10, 11]
    assert over[-1] <= 12


@both
@pytest.mark.parametrize(
    ("system", "carrier_hz", "shift_hz", "tone_hz"),
    [("tvm300", 2300, 11, 29), ("ZPW-2000A", 1698.7, 11, 10.3), ("ti21", 1549, 17, 4.8)],
)
def test_other_systems(name, system, carrier_hz, shift_hz, tone_hz):
    track = Track(15, carrier_hz, tone_hz=tone_hz, shift_hz=shift_hz, jump_rad=0)
    assert_one_alarm(Run(name, lost(track, distortion=0.005), system=system), 6, 11)


@both
@pytest.mark.parametrize("ramp_s", [0.001, 0.5])
@pytest.mark.parametrize("noise_mv", [0, 3])
def test_a_poor_shunt_that_the_receiver_holds_is_no_loss(name, ramp_s, noise_mv):
    track = Track(15)
    train = track.ramps((5, 0), (5 + ramp_s, 1), (10, 1), (10 + ramp_s, 0))
    assert_no_alarm(Run(name, track.volts(1000 - 900 * train, 10 * train, 0.02, noise_mv)))


@both
def test_ballast_that_wets_and_dries_raises_nothing(name):
    track = Track(25)
    assert_no_alarm(Run(name, track.volts(track.ramps((5, 900), (12, 400), (20, 1100)), distortion=0.03)))


@both
def test_a_train_at_the_start_does_not_spoil_the_reference(name):
    track = Track(24)
    level_mv = track.steps((0, 380), (6, 1000), (14, 380), (19, 1000))
    run = Run(name, track.volts(level_mv, 20 * (level_mv < 500)))
    assert_one_alarm(run, 14, 19)


@both
def test_an_occupied_track_gives_no_reference(name):
    run = Run(name, Track(8).volts(30))
    assert run.states("harmonic_watch") == ["unknown"]
    assert not run.of("loss_of_shunt")


@both
def test_the_reference_survives_a_restart_under_a_train(name):
    saved = json.loads(json.dumps(Run(name, Track(5).volts(), reference_s=3).engine.save_state()))
    volts = lost(Track(9, seed=1), from_s=0, to_s=5)
    [(raised_s, _)] = Run(name, volts, state=saved, reference_s=3).alarms("loss_of_shunt")
    assert raised_s < 2
    assert all(at_s > 5 for at_s, _ in Run(name, volts, state=saved, system="tvm300").alarms("loss_of_shunt"))


@both
@pytest.mark.parametrize("full_scale", [(1.5,), None])
@pytest.mark.parametrize("level_mv", [1075, 2500])
def test_clipping_is_unknown_and_never_an_alarm(name, full_scale, level_mv):
    track = Track(14)
    volts = np.clip(track.volts(track.steps((0, 1000), (5, level_mv), (10, 1000))), -1.5, 1.5)
    run = Run(name, volts, full_scale=full_scale)
    assert_no_alarm(run)
    assert run.states("harmonic_watch") == ["unknown", "watching", "unknown", "watching"]
    assert "clipping" in run.of("harmonic_watch")[2]["cause"]


@both
def test_the_round_top_of_a_saturating_contact_is_not_clipping(name):
    track = Track(15)
    sine = track.volts(noise_mv=0)
    volts = np.where((track.t > 6) & (track.t < 11), 0.45 * np.tanh(1.5 * sine), sine)
    assert_one_alarm(Run(name, np.round(volts * 2**14) / 2**14), 6, 11)


@both
def test_silence_is_unknown(name):
    run = Run(name, np.zeros(5 * 32000), reference_s=2)
    assert run.states("harmonic_watch") == ["unknown"]
    assert not run.of("loss_of_shunt")


@both
def test_a_rate_too_low_for_the_harmonic_is_refused(name):
    with pytest.raises(InputError, match=r"8000 Hz is too low.*6000 Hz"):
        Run(name, np.zeros(8000), 8000, carrier_hz=2000)


@both
def test_a_click_raises_nothing(name):
    volts = Track(10).volts()
    volts[200_000:200_300] += np.random.default_rng(1).normal(0, 0.5, 300)
    assert_no_alarm(Run(name, volts))


def test_c1_takes_a_traction_tone_for_a_train():
    track = Track(10)
    assert Run("third-harmonic", track.volts() + track.tone(6000, 20 * (track.t > 5))).alarms("loss_of_shunt")


@pytest.mark.parametrize("tone_hz", [15.625, 29])
@pytest.mark.parametrize("mv", [0.3, 5, 100])
@pytest.mark.parametrize("offsets", [(0,), (1,), (2,), (-3.2, 3.2)])
def test_the_coherent_criterion_does_not_even_on_a_peak_of_the_keying(tone_hz, mv, offsets):
    track = Track(14, tone_hz=tone_hz, jump_rad=0)
    traction = sum(track.tone(6000 + n * tone_hz, mv * (track.t > 5.03)) for n in offsets)
    volts = track.volts(track.steps((0, 1000), (5, 600)), distortion=0.005) + traction
    assert_no_alarm(Run("coherent-harmonic", volts))


def test_the_coherent_criterion_finds_a_harmonic_far_under_traction_and_distortion():
    track = Track(15)
    volts = lost(track, harmonic_mv=4, distortion=0.01) + track.tone(6000.7, 60) + track.tone(2100, 30)
    assert_one_alarm(Run("coherent-harmonic", volts), 6, 11)


def test_the_coherent_criterion_finds_what_c1_cannot():
    volts = lost(Track(20), 10, 16, harmonic_mv=0.55, noise_mv=10)
    assert Run("coherent-harmonic", volts, reference_s=9).alarms("loss_of_shunt")
    weaker = lost(Track(20), 10, 16, harmonic_mv=0.5, noise_mv=10)
    assert_no_alarm(Run("third-harmonic", weaker, reference_s=9))


@pytest.mark.parametrize(
    ("on_s", "period_s", "between_mv"), [(0.3, 1, 380), (0.5, 1, 1000), (1, 6, 380), (0.7, 1.5, 40), (0.1, 0.2, 380)]
)
def test_a_contact_that_comes_and_goes_is_held(on_s, period_s, between_mv):
    track = Track(23)
    train = (track.t > 6) & (track.t < 18)
    contact = train & ((track.t - 6) % period_s < on_s)
    level_mv = np.where(contact, 380, np.where(train, between_mv, 1000))
    [(raised_s, ended_s)] = Run("coherent-harmonic", track.volts(level_mv, 20 * contact, 0.003)).alarms("loss_of_shunt")
    assert raised_s < 8
    assert 18 < ended_s < 22


@pytest.mark.parametrize("chance", [0.05, 0.005])
def test_noise_passes_the_threshold_as_often_as_was_asked(chance):
    track = Track(110, rate_hz=16000, jump_rad=0)
    noise = np.random.default_rng(2).standard_normal((len(track.t), 16), np.float32) / 20
    volts = np.float32(track.volts(noise_mv=0))[:, None] + noise
    run = Run("coherent-harmonic", volts, 16000, carrier_hz=2000, reference_s=10, false_alarms_per_day=chance * 432000)
    passed = np.mean([record["value"] > record["threshold"] for record in run.of("harmonic")])
    assert chance / 4 < passed < 2.5 * chance


def test_bursts_of_harmonic_add_up_where_the_level_shows_nothing():
    track = Track(18)
    contact = (track.t > 6) & (track.t < 13) & ((track.t - 6) % 1.5 < 0.3)
    [(raised_s, ended_s)] = Run("coherent-harmonic", track.volts(1000, 20 * contact)).alarms("loss_of_shunt")
    assert 7.5 < raised_s < 8.5 and 13 < ended_s < 16


@both
@pytest.mark.parametrize("reference_s", [1, 1.5])
def test_the_shortest_reference_is_used(name, reference_s):
    assert_one_alarm(Run(name, lost(Track(10), 2, 6, distortion=0.005), reference_s=reference_s), 2, 6)


def test_a_reference_shorter_than_the_window_is_refused():
    with pytest.raises(InputError, match="reference_s must not be shorter than window_s"):
        Run("coherent-harmonic", np.zeros(8000), reference_s=1, window_s=2)

import numpy as np
import pytest

from tests.criteria.track_circuit.signals import Run, Track

CARRIERS_HZ = [1701.4, 1698.7, 2001.4, 1998.7, 2301.4, 2298.7, 2601.4, 2598.7]
TONES_HZ = [round(10.3 + 1.1 * n, 1) for n in range(18)]


def decode(volts, system="zpw2000", rate_hz=8000, **settings):
    return Run("track-code", volts, rate_hz, system=system, **settings)


def codes(run):
    return [(record["carrier_hz"], record["tone_hz"]) for record in run.of("code")]


@pytest.mark.parametrize(("seconds", "snr_db", "level_mv"), [(0.5, 10, 500), (0.5, 10, 20), (0.2, 30, 500)])
def test_all_144_codes(seconds, snr_db, level_mv):
    sent = [(carrier_hz, tone_hz) for carrier_hz in CARRIERS_HZ for tone_hz in TONES_HZ]
    noise_mv = level_mv * 10 ** (-snr_db / 20) * np.sqrt(4000 / 80)
    tracks = [Track(seconds, hz, 8000, tone_hz, jump_rad=0, seed=n) for n, (hz, tone_hz) in enumerate(sent)]
    run = decode(np.transpose([track.volts(level_mv, noise_mv=noise_mv) for track in tracks]))
    assert codes(run) == sent


@pytest.mark.parametrize(
    ("system", "carrier_hz", "tone_hz", "shift_hz", "rate_hz"),
    [("um71", 2600, 20.3125, 11, 44100), ("tvm300", 1700, 16.9, 11, 48000), ("ti21", 2146, 4.8, 17, 96000)],
)
@pytest.mark.parametrize(("off_hz", "jump_rad", "noise_mv"), [(0, 0, 0), (1.5, 0.1, 2), (0, 0.4, 2)])
def test_other_systems_with_imperfect_emitters(
    system, carrier_hz, tone_hz, shift_hz, rate_hz, off_hz, jump_rad, noise_mv
):
    track = Track(4, carrier_hz + off_hz, rate_hz, tone_hz, shift_hz, jump_rad)
    run = decode(track.volts(noise_mv=noise_mv), system, rate_hz)
    assert codes(run) == [(carrier_hz, tone_hz)]
    assert run.states("modulation") == ["valid"]


@pytest.mark.parametrize("new", [(1701.4, 27.9), (1701.4, 11.4), (1698.7, 29.0), (2298.7, 18.0)])
@pytest.mark.parametrize("at_s", [1.52, 1.68, 1.77])
def test_a_change_is_reported_within_a_second(new, at_s):
    before, after = (Track(4, hz, 8000, tone_hz, jump_rad=0) for hz, tone_hz in ((1701.4, 29.0), new))
    run = decode(np.where(before.t < at_s, before.volts(), after.volts()))
    assert codes(run) == [(1701.4, 29.0), new]
    assert run.of("code")[1]["t"] < at_s + 1
    assert not run.of("bad_modulation")


@pytest.mark.parametrize(
    ("system", "hz", "shift_hz", "tone_hz", "state"),
    [
        ("zpw2000", 2001.4, 0, 20, "missing"),
        ("zpw2000", 2012.4, 0, 20, "missing"),
        ("um71", 2000, 0, 20, "missing"),
        ("zpw2000", 2001.4, 11, 7, "invalid"),
        ("zpw2000", 2001.4, 11, 15.25, "invalid"),
        ("zpw2000", 2001.4, 11, 33, "invalid"),
        ("um71", 2000, 11, 25, "invalid"),
    ],
)
@pytest.mark.parametrize("noise_mv", [0, 100])
def test_what_is_no_code_is_an_alarm(system, hz, shift_hz, tone_hz, state, noise_mv):
    run = decode(Track(3, hz, 8000, tone_hz, shift_hz, 0).volts(noise_mv=noise_mv), system)
    assert not codes(run)
    assert run.states("modulation") == [state]
    assert len(run.alarms("bad_modulation")) == 1


def test_the_alarm_ends_when_the_keying_returns():
    track = Track(6, rate_hz=8000)
    run = decode(np.where((track.t > 2) & (track.t < 4), track.tone(2000, 1000), track.volts()), "um71")
    [(raised_s, ended_s)] = run.alarms("bad_modulation")
    assert 2 < raised_s < 3.3 and 4 < ended_s < 5


def test_under_a_train_the_neighbours_code_is_not_reported():
    track = Track(8, 1701.4, 8000, 18.0, jump_rad=0)
    neighbour = Track(8, 2301.4, 8000, 29.0, jump_rad=0).volts(100)
    run = decode(track.volts(track.steps((0, 1000), (2, 3), (6, 1000))) + neighbour)
    assert set(codes(run)) == {(1701.4, 18.0)}
    assert run.states("modulation") == ["valid", "unknown", "valid"]
    assert not run.of("bad_modulation")

"""AC, DC and wide FSK circuits, settings for each circuit, and input that is no circuit's."""

import numpy as np
import pytest

from tests.criteria.track_circuit.signals import Run, Track
from wayside import InputError


def level_of(track):
    return track.steps((0, 1000), (3, 20), (6, 500), (9, 20), (11, 1000))


def ac(hz, rate_hz, hum_hz=50):
    track = Track(14, rate_hz=rate_hz)
    return track.tone(hz, level_of(track)) + track.tone(hum_hz, 2000) + 0.2 + track.volts(0), rate_hz


def dc(sign):
    track = Track(14, rate_hz=1000)
    return sign * level_of(track) / 1000 + track.tone(50, 1500) + track.volts(0), 1000


def ftgs(hz):
    track = Track(14, rate_hz=48000)
    bits = track.random.choice([-1, 1], 14 * 200)[(track.t * 200).astype(int)]
    track.phase = 2 * np.pi * np.cumsum(hz + 64 * bits) / 48000
    return track.volts(level_of(track)), 48000


@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (lambda: ac(83.3, 8000), {"system": "ac", "carrier_hz": 83.3}),
        (lambda: ac(25, 1000), {"system": "ac", "carrier_hz": 25}),
        (lambda: ac(50, 2000, 150), {"system": "AC", "carrier_hz": 50}),
        (lambda: ac(125, 44100), {"system": "ac", "carrier_hz": 125}),
        (lambda: dc(1), {"system": "dc"}),
        (lambda: dc(-1), {"system": "dc"}),
        (lambda: ftgs(9500), {"system": "fsk", "carrier_hz": 9500, "shift_hz": 64}),
        (lambda: ftgs(16500), {"system": "fsk", "carrier_hz": 16500}),
    ],
)
def test_level_occupancy_and_a_loss_on_each_kind_of_circuit(make, settings):
    volts, rate_hz = make()
    run = Run("track-circuit", volts, rate_hz, **settings)
    levels_mv = {round(one["t"]): one["rms_mv"] for one in run.of("level")}
    assert (levels_mv[2], levels_mv[8]) == pytest.approx((1000, 500), rel=0.01)
    assert levels_mv[5] == pytest.approx(20, abs=2)
    assert run.states("occupancy") == ["clear", "occupied", "clear", "occupied", "clear"]
    assert len(run.of("passage")) == 1 and not run.of("poor_shunt")
    [(raised_s, _)] = Run("shunt-loss", volts, rate_hz, **settings).alarms("loss_of_shunt")
    assert 6 < raised_s < 8
    assert not Run("track-diagnosis", volts, rate_hz, **settings).of("diagnosis")


def test_a_constant_dc_level_is_not_a_dead_input():
    assert Run("track-circuit", np.full(3000, 1.2), 1000, system="dc").states("occupancy") == ["clear"]


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("track-circuit", {"system": "fsk", "carrier_hz": 16500}, "32000 Hz is too low.*Record at 48000 Hz"),
        ("track-circuit", {"system": "ac"}, "needs carrier_hz"),
        ("track-circuit", {"system": "ac", "carrier_hz": 2000}, "from 25 to 125"),
        ("track-circuit", {"system": "dc", "carrier_hz": 50}, "no carrier"),
        ("track-circuit", {"carrier_hz": 50}, "unless system is ac"),
        ("track-circuit", {"drop_mv": [100, 120]}, "drop_mv lists 2 values, but there are 1 channels"),
        ("track-circuit", {"drop_mv": [300]}, "must not be below drop_mv"),
        ("shunt-loss", {"hold_s": [-1]}, "hold_s"),
        ("third-harmonic", {"system": "dc"}, "use shunt-loss"),
        ("track-code", {"system": "dc"}, "none of dc"),
    ],
)
def test_settings_that_cannot_work_are_named(name, settings, message):
    with pytest.raises(InputError, match=message):
        Run(name, np.zeros(3200), **settings)


def test_thresholds_and_the_relays_contact_are_given_for_each_circuit():
    track = Track(9, rate_hz=8000)
    volts = np.transpose([track.volts(track.steps((0, 1000), (2, 100), (7, 1000)))] * 3)
    up = track.steps((0, 1), (2.3, 0), (7.5, 1))
    settings = {"drop_mv": [160, 160, 50], "poor_shunt_mv": [60, 120, 20], "relay_inverted": [False, True, False]}
    run = Run("track-circuit", volts, 8000, relay=np.transpose([up, 1 - up, up]), **settings)
    kinds = ("passage", "poor_shunt", "relay_mismatch")
    assert [{one["channel"] for one in run.of(kind)} for kind in kinds] == [{0, 1}, {0}, {2}]


def noise(track):
    return track.random.normal(0, 3, len(track.t))


def repeated(size):
    return lambda track: np.where(track.t < 2, volts := track.volts(), np.resize(volts[:size], len(volts)))


@pytest.mark.parametrize("name", ["track-circuit", "shunt-loss"])
@pytest.mark.parametrize(
    ("make", "cause", "before"),
    [
        (lambda track: track.tone(50, 1000) + track.volts(0), "no carrier has been found", 0),
        (lambda track: track.tone(9500, 1000) + track.volts(0), "no carrier has been found", 0),
        (lambda track: 1.5 + track.volts(0), "no carrier has been found", 0),
        (lambda track: np.clip(noise(track), -2, 2), "clipping on noise", 0),
        (lambda track: np.clip(track.volts() + noise(track) * (track.t > 2), -2, 2), "clipping on noise", 1),
        *[(repeated(size), "repeats the same samples", 1) for size in (256, 1024, 3200, 4096, 16384)],
    ],
)
def test_input_that_is_no_circuits_is_unknown(name, make, cause, before):
    run = Run(name, make(Track(7)), full_scale=(2.0,))
    *earlier, last = run.of("occupancy") + run.of("shunt_watch")
    assert (len(earlier), last["state"]) == (before, "unknown")
    assert cause in last["cause"] and last["t"] < 3.5


def test_a_carrier_that_comes_after_hum_alone_is_read_and_hum_under_a_train_is_then_occupied():
    track = Track(6, rate_hz=8000)
    volts = track.volts(track.steps((0, 2), (1, 900), (3, 2))) + track.tone(50, 1000)
    assert Run("track-circuit", volts, 8000).states("occupancy") == ["unknown", "clear", "occupied"]


@pytest.mark.parametrize(
    ("hz", "state"), [(1700, "invalid"), (1700.6, "invalid"), (1699.4, "invalid"), (1701.5, "valid")]
)
@pytest.mark.parametrize("tone_hz", [11.4, 26.8])
def test_a_carrier_between_two_of_zpw_2000as_is_not_valid(hz, tone_hz, state):
    run = Run("track-code", Track(3, hz, 8000, tone_hz, jump_rad=0).volts(), 8000, system="zpw2000")
    assert run.states("modulation") == [state]

import numpy as np
import pytest

from tests.criteria.barrier.runs import raised, run_scene
from wayside_criteria.barrier import ir_barrier
from wayside_criteria.barrier.thresholds import Kalman, StraightLine

ONE = np.ones((1, 1))


def taught(kind, peaks, noise=0.01, use=True):
    expectation = kind(ONE, ONE)
    for step, peak in enumerate(peaks):
        expectation.update(step / 10, peak * ONE, noise * ONE, ONE, np.full((1, 1), use))
    return expectation


def test_the_line_and_its_error_are_those_of_a_least_squares_fit_to_the_last_points():
    peaks = np.linspace(1, 0.5, 30) + np.random.default_rng(0).normal(0, 0.02, 30)
    line, times = taught(StraightLine, peaks), np.arange(14, 30) / 10
    fit = np.polyfit(times, peaks[14:], 1)
    assert line.predict(3.0, ONE).item() == pytest.approx(np.polyval(fit, 3.0))
    assert line.error.item() == pytest.approx(np.std(peaks[14:] - np.polyval(fit, times)))
    assert line.trusted(0.01 * ONE).all()


def test_a_line_that_does_not_fit_is_not_trusted():
    assert not taught(StraightLine, [1, 0.3] * 8).trusted(0.01 * ONE).any()


def test_the_kalman_filter_smooths_noise_follows_a_step_and_takes_fog_at_once():
    noisy = 0.4 + np.random.default_rng(0).normal(0, 0.05, 200)
    assert taught(Kalman, noisy, 0.05).predict(20, ONE).item() == pytest.approx(0.4, abs=0.03)
    assert taught(Kalman, [*noisy, 1.0], 0.05).predict(20, 0.1 * ONE).item() == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize("kind", [StraightLine, Kalman])
def test_a_cut_beam_learns_nothing(kind):
    assert taught(kind, [0.0] * 100, use=False).predict(10, ONE).item() == pytest.approx(1)


def test_skipping_calm_windows_changes_no_alarm(monkeypatch):
    scene = {
        "objects": [
            {"along_m": 0.6 + n / 2, "across_m": 1 + 2 * n, "at_s": 0.7 * n, "until_s": n + 1} for n in (1, 3, 5)
        ],
        "sky": [{"at_s": 1}, {"at_s": 6, "visibility_m": 60}],
    }
    skipping = raised(run_scene(7, **scene))
    monkeypatch.setattr(ir_barrier, "_CALM_WINDOWS", 1)
    assert len(skipping) == 3
    assert raised(run_scene(7, **scene)) == skipping

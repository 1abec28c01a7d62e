import numpy as np
import pytest

from wayside_criteria.das import kalman
from wayside_criteria.das.kalman import HEAD, LENGTH, SPEED, TAIL, Motion


def by_matrices(sightings, step_s):
    """The textbook's interacting multiple model: yields the mixture's mean and covariance after each pair."""
    states = np.tile([0.0, 20, 0, 100], (2, 1))
    covariances = np.array([np.diag([5, 3, rate, 4]) ** 2 for rate in (0, kalman.BRAKING_MPS2)], float)
    weights = np.array([0.97, 0.03])
    leave, back = kalman.LEAVES_PER_S * step_s, kalman.RETURNS_PER_S * step_s
    advance = np.array([[1, step_s, step_s**2 / 2, 0], [0, 1, step_s, 0], [0, 0, 1, 0], [0, 0, 0, 1]])

    def mixture(shares):
        apart = states - shares @ states
        return shares @ states, np.tensordot(shares, covariances + apart[:, :, None] * apart[:, None], 1)

    for pair in sightings:
        flows = np.array([[1 - leave, back], [leave, 1 - back]]) * weights
        weights = flows.sum(axis=1)
        states, covariances = map(np.array, zip(*map(mixture, flows / weights[:, None]), strict=True))
        states[0, 2] = covariances[0, 2] = covariances[0, :, 2] = 0
        covariances[1, 2, 2] += flows[1, 0] / weights[1] * kalman.BRAKING_MPS2**2 + kalman.JERK_MPS3**2 * step_s
        covariances += np.diag([0, kalman.COASTING_MPS2**2, 0, kalman.STRETCH_M2_PER_S]) * step_s
        states, covariances = states @ advance.T, advance @ covariances @ advance.T
        for what, measured in zip(np.array([HEAD, TAIL]), pair, strict=True):
            cross, errors = covariances @ what, measured - states @ what
            variances = cross @ what + 1
            states = states + cross * (errors / variances)[:, None]
            covariances = covariances - cross[:, :, None] * cross[:, None] / variances[:, None, None]
            weights = weights * np.exp(-0.5 * errors**2 / variances) / np.sqrt(variances)
            weights /= weights.sum()
        yield mixture(weights)


def test_plain_floats_give_what_matrices_give_and_follow_braking():
    times_s = np.arange(1, 81) / 2
    heads_m = 20 * times_s - 0.25 * np.maximum(times_s - 20, 0) ** 2
    sightings = heads_m[:, None] - (0, 100) + np.random.default_rng(0).standard_normal((80, 2))
    motion = Motion(0, 20, 5, 3)
    motion.set(LENGTH, 100, 4)
    for (head_m, tail_m), (mean, covariance) in zip(sightings, by_matrices(sightings, 0.5), strict=True):
        motion.predict(0.5)
        motion.update(HEAD, head_m, 1)
        motion.update(TAIL, tail_m, 1)
        for what in (HEAD, TAIL, SPEED):
            assert motion.value(what) == pytest.approx(mean @ what)
            assert motion.sigma(what) ** 2 == pytest.approx(covariance @ what @ what)
    assert motion.value(SPEED) == pytest.approx(10, abs=0.5)

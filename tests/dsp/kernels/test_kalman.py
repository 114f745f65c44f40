"""The bank of Kalman filters, against the textbook's matrices."""

import numpy as np
import pytest
from scipy import optimize, stats

from dsp._kernels import kalman
from dsp._tracks.motion import Motion, Reading

COUNT = 7


@pytest.fixture
def bank():
    rng = np.random.default_rng(0)
    roots = rng.standard_normal((COUNT, 2, 2))
    states, covariances = rng.standard_normal((COUNT, 2)) / 4 + [30, 2], roots @ roots.transpose(0, 2, 1)
    return states, covariances, rng.uniform(0, 3, COUNT)


def filters(states, covariances):
    return kalman.Filters(*np.vstack([states.T, covariances.reshape(-1, 4).T[[0, 1, 3]]]).copy())


def predicted(states, covariances, process_noise, t):
    step = np.array([[1, t], [0, 1]])
    added = abs(t) * np.array([[t * t / 3, t / 2], [t / 2, 1]])
    return states @ step.T, step @ covariances @ step.T + process_noise[:, None, None] * added


@pytest.mark.parametrize("t", [0.0, 1.7, -0.4])
def test_the_forecast(bank, t):
    (states, covariances), weights = predicted(*bank, t), np.random.default_rng(1).dirichlet(np.ones(COUNT))
    mean = weights @ states
    found = kalman.forecast(filters(*bank[:2]), weights, bank[2], t)
    assert found[:2] == pytest.approx(mean)
    np.testing.assert_allclose(found[2:], np.sqrt((states - mean) ** 2 + covariances.diagonal(0, 1, 2)).T)


@pytest.mark.parametrize("time_std_s", [0.0, 0.3])
def test_the_correction(bank, time_std_s):
    (states, covariances), variances = predicted(*bank, 0.5), np.linspace(0.1, 2, COUNT)
    totals = covariances[:, 0, 0] + variances + time_std_s**2 * (states[:, 1] ** 2 + covariances[:, 1, 1])
    gains, innovations = covariances[:, 0] / totals[:, None], 32 - states[:, 0]
    twin = states + gains * innovations[:, None], covariances - gains[:, :, None] * covariances[:, None, 0]
    corrected, *rest = kalman.correct(filters(*bank[:2]), bank[2], 0.5, 32.0, variances, time_std_s)
    np.testing.assert_allclose(corrected, filters(*twin))
    np.testing.assert_allclose(rest, [innovations, totals])


@pytest.mark.parametrize("stated", [0.01, 0.3, None])
def test_the_interval_holds_95_percent_of_the_mixture(stated):
    motion = Motion.first(Reading(0.0, 30.0, 0.01, stated))
    stds = np.sqrt(motion.filters.angle_variance)
    half_width = optimize.brentq(lambda x: 2 * motion.weights @ stats.norm.sf(x / stds) - 0.05, 0, 100)
    assert motion.interval(0.0) == pytest.approx((30, 0, half_width), rel=0.1)

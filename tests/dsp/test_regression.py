import numpy as np
import pytest
from scipy import optimize

import dsp
from dsp import regression, theory

A = np.exp(1j * np.outer(np.arange(10), [np.pi / 3, np.pi / 6])) / np.sqrt(20)
TRUTH = np.array([0.3 + 0.6j, 0.5 + 0.8j])
HEAVY = dsp.Noise("t", 0.2)


def draws(noise, trials, count=500):
    z = dsp.Simulator(dsp.ULA(10), [], noise, seed=1).read(trials * count)
    return A @ TRUTH + z.reshape(trials, count, 10)


def mse(fits):
    return np.mean([np.linalg.norm(fit.coefficients - TRUTH) ** 2 for fit in fits])


def test_in_t_noise_it_nears_the_mle_beats_tukey_and_knows_its_error():
    data = draws(HEAVY, 150)
    fits = [regression.estimate(x, A) for x in data]
    assert mse(fits) < 1.3 * mse([regression.t_mle(x, A, 0.2, 1) for x in data])
    assert mse(fits) < 0.2 * mse([regression.tukey(x, A) for x in data])
    assert np.mean([fit.mse.trace() for fit in fits]) == pytest.approx(mse(fits), rel=0.2)


def test_in_gaussian_noise_it_loses_nothing_and_tukey_loses_5_percent():
    data = draws(dsp.Noise(), 300, 200)
    plain = mse([regression.least_squares(x, A) for x in data])
    assert plain == pytest.approx(theory.regression_mse(A, dsp.Noise(), 200, np.inf).trace(), rel=0.12)
    assert plain / mse([regression.estimate(x, A) for x in data]) > 0.98
    assert plain / mse([regression.tukey(x, A) for x in data]) == pytest.approx(0.95, abs=0.03)


def test_tukeys_constant_is_the_papers():
    assert regression.tukey_constant(10) == pytest.approx(6.21, abs=0.005)
    for sensors in (1, 2, 256):
        assert regression.tukey_constant(sensors, 0.5) < regression.tukey_constant(sensors, 0.999)


def test_the_t_mle_maximises_the_likelihood():
    (x,) = draws(HEAVY, 1)

    def cost(theta):
        return np.log(0.2 + 2 * np.linalg.norm(x - A @ (theta[:2] + 1j * theta[2:]), axis=1) ** 2).sum()

    best = optimize.minimize(cost, [0.3, 0.5, 0.6, 0.8], jac="3-point").x
    np.testing.assert_allclose(
        regression.t_mle(x, A, 0.2, 1).coefficients, best[:2] + 1j * best[2:], atol=1e-4
    )


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_scale_and_gaps_change_nothing(scale):
    (x,) = draws(HEAVY, 1)
    fit = regression.estimate(x, A)
    other = regression.estimate(np.vstack([scale * x, np.zeros((99, 10)), np.full((1, 10), np.nan)]), A)
    np.testing.assert_allclose(other.coefficients, scale * fit.coefficients)
    assert other.omega == pytest.approx(scale * fit.omega)
    assert fit.effective_snapshots >= 30


def test_noiseless_data_gives_the_truth():
    np.testing.assert_allclose(regression.estimate(np.tile(A @ TRUTH, (50, 1)), A).coefficients, TRUTH)
    assert regression.estimate([[2, 0]] * 5, [[1], [0]]).coefficients == pytest.approx([2])


@pytest.mark.parametrize(
    ("regressors", "omega", "cause"),
    [
        (A.T, None, "more rows"),
        (A[:, [0, 0]], None, "linearly independent"),
        (A[:9], None, "10 sensors"),
        (A[:, 0], None, "regressors must be numbers of shape"),
        (A, -1, "omega must be above 0"),
    ],
)
def test_bad_arguments_name_their_cause(regressors, omega, cause):
    with pytest.raises(ValueError, match=cause):
        regression.estimate(np.ones((5, 10)), regressors, omega)

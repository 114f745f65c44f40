import numpy as np
import pytest

import dsp
from dsp import general, regression
from examples import own_model

A = np.exp(1j * np.outer(np.arange(6), [1.0, 0.4]))
ECHO_START = [0.1, 0.05, 1, 0]


def plane_wave(array):
    def model(theta):
        a = array.steering(theta[0])
        return np.zeros(array.sensors), 0.3 * np.outer(a, a.conj()) + np.eye(array.sensors)

    return model


def test_moments_are_numpys_weighted_ones(scene):
    x = scene(noise="k", count=300).astype(complex) + 1j
    u = lambda x: 1 / (1 + abs(x[:, 0]))  # noqa: E731
    mean, covariance = general.moments(np.vstack([x, np.zeros(4), np.full(4, np.nan)]), u)
    np.testing.assert_allclose(mean, np.average(x, axis=0, weights=u(x)))
    np.testing.assert_allclose(covariance, np.cov(x.T, aweights=u(x), bias=True))


def test_the_objective_is_zero_for_a_perfect_fit_and_falls_as_the_paper_says(scene):
    x, u = scene(count=300), general.gaussian(3)
    mean, covariance = general.moments(x, u)
    assert general.objective(x, u, lambda theta: (mean, covariance), 0) == pytest.approx(0, abs=1e-12)
    shifted = general.objective(x, u, lambda theta: (mean + theta, 2 * covariance), 0.1)
    assert shifted == pytest.approx(-4 * (np.log(2) - 0.5) - 0.01 * np.linalg.inv(2 * covariance).sum().real)


@pytest.mark.parametrize("array", [dsp.ULA(4), dsp.UCA(5, 0.4)])
@pytest.mark.parametrize("omega", [1.5, 6.0, np.inf])
def test_the_angle_estimator_is_a_special_case(scene, array, omega):
    x = scene(-5, "k", 2000, array=array)
    fit = general.estimate(x, general.gaussian(omega), plane_wave(array), start=25)
    result = dsp.estimate(x, array, omega=omega)
    assert fit.theta[0] == pytest.approx(result.aoa_deg, abs=1e-5)
    assert fit.mse[0, 0] == pytest.approx(result.mse_deg2 / result.dependence, rel=1e-4)
    assert fit.effective_snapshots == pytest.approx(result.effective_snapshots)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_the_regression_estimator_is_a_special_case(scene, scale):
    x = scale * (A @ [1, 2j] + scene(None, "t", 1000, array=dsp.ULA(6)).astype(complex))
    onto = A @ np.linalg.pinv(A)
    fit = general.estimate(
        x,
        lambda x: general.gaussian(3 * scale)(x - x @ onto.T),
        lambda theta: (A @ (theta[:2] + 1j * theta[2:]), scale**2 * (0.7 * onto + 0.4 * np.eye(6))),
        start=np.zeros(4),
    )
    special = regression.estimate(x, A, omega=3 * scale)
    np.testing.assert_allclose(fit.theta[:2] + 1j * fit.theta[2:], special.coefficients, rtol=1e-7)
    np.testing.assert_allclose(fit.mse, special.mse, atol=1e-5 * special.mse.max())


def test_influence_is_the_effect_of_one_more_point():
    x, u = own_model.sweeps(4000, seed=0), general.gaussian(8)
    y = 1.5 * own_model.echo(0.13, 0.02)[None]
    fit = general.estimate(x, u, own_model.model, ECHO_START)
    moved = general.estimate(np.vstack([x, y]), u, own_model.model, fit.theta)
    np.testing.assert_allclose(len(x) * (moved.theta - fit.theta), fit.influence(y)[0], rtol=0.01)
    assert abs(fit.influence(100 * y)).max() < 1e-9


def test_the_sandwich_matches_simulation():
    u, truth = general.gaussian(8), [own_model.FREQUENCY, own_model.DECAY]
    fits = [
        general.estimate(own_model.sweeps(300, seed), u, own_model.model, [*truth, 1, -0.7])
        for seed in range(100)
    ]
    measured = np.mean([(fit.theta[:2] - truth) ** 2 for fit in fits], axis=0)
    predicted = np.mean([fit.mse.diagonal()[:2] for fit in fits], axis=0)
    np.testing.assert_allclose(np.sqrt(measured), np.sqrt(predicted), rtol=0.2)


def test_choosing_passes_over_degenerate_and_wide_weights(scene):
    x, model = scene(-5, "impulsive"), plane_wave(dsp.ULA(4))
    fit = general.choose(x, lambda omega: (general.gaussian(omega), model), [1e-4, 0.1, 8, np.inf], start=25)
    assert fit.parameter == 8
    assert abs(fit.theta[0] - 30) < 3 * np.sqrt(fit.mse[0, 0]) < 1
    with pytest.raises(dsp.NotEnoughData, match="too few effective"):
        general.choose(x, lambda omega: (general.gaussian(omega), model), [0.1], start=25)


def test_the_example_beats_the_plain_fit(capsys):
    own_model.main()
    _, plain, robust = (line.split("=")[1].split()[:3:2] for line in capsys.readouterr().out.splitlines())
    assert abs(float(robust[0]) - own_model.FREQUENCY) < 3 * float(robust[1]) < float(plain[1])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"x": np.ones(5)}, "x must be numbers of shape"),
        ({"x": np.zeros((9, 4))}, "not all zero"),
        ({"u": 2.0}, "u must be a function"),
        ({"u": lambda x: x[:, 0]}, "one real weight"),
        ({"u": lambda x: x[:, 0].real}, "not negative"),
        ({"u": general.gaussian(1e-6)}, "too narrow"),
        ({"model": lambda theta: np.eye(4)}, "a pair"),
        ({"model": plane_wave(dsp.ULA(3))}, "to match x"),
        ({"model": lambda theta: (np.zeros(4), -np.eye(4))}, "positive definite"),
        ({"model": lambda theta: (np.zeros(4), np.tri(4))}, "Hermitian"),
        ({"start": [25, 1]}, "alters neither"),
        ({"start": [1j]}, "start must be"),
    ],
)
def test_bad_arguments_name_their_cause(scene, change, cause):
    good = {"x": scene(count=100), "u": general.gaussian(3), "model": plane_wave(dsp.ULA(4)), "start": 25}
    with pytest.raises(ValueError, match=cause):
        general.estimate(**good | change)

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dsp
from dsp import regression, theory

A = np.exp(1j * np.outer(np.arange(6), [1.0, 0.4]))
TRUTH = np.array([1, 2j])
SKEWED = dsp.PlanarArray([(0, 0), (0.4, 0.1), (0.1, 0.5), (-0.3, 0.3)])


def test_the_bound_on_a_ula_is_the_papers_divided_by_n():
    p, snr, cosine = 6, 10**-0.5, np.cos(np.radians(40))
    closed = 6 * (1 + p * snr) / (snr**2 * np.pi**2 * cosine**2 * p**2 * (p**2 - 1) * 500)
    assert theory.crlb_deg2(dsp.ULA(p), dsp.Emitter(40, -5), 500) == pytest.approx(
        np.degrees(1) ** 2 * closed
    )
    assert theory.crlb_deg2(dsp.ULA(p), dsp.Emitter(90), 500) == np.inf


@pytest.mark.parametrize("array", [dsp.UCA(5, 0.4), SKEWED])
def test_the_bound_inverts_the_fisher_information_with_unknown_powers(array):
    def covariance(theta):
        a = array.steering(theta[0])
        return theta[1] * np.outer(a, a.conj()) + theta[2] * np.eye(array.sensors)

    theta = np.array([-130, 0.1, 1])
    slopes = [(covariance(theta + h) - covariance(theta - h)) / 2e-4 for h in 1e-4 * np.eye(3)]
    relative = np.linalg.inv(covariance(theta)) @ slopes
    bound = np.linalg.inv(200 * np.einsum("kij,lji", relative, relative).real)[0, 0]
    assert theory.crlb_deg2(array, dsp.Emitter(-130, -10), 200) == pytest.approx(bound, rel=1e-6)


@pytest.mark.parametrize(
    ("array", "signal", "noise", "omega"),
    [
        (dsp.ULA(4), "gaussian", dsp.Noise(), np.inf),
        (dsp.ULA(4), "bpsk", dsp.Noise("k"), 1.5),
        (dsp.UCA(5, 0.4), "gaussian", dsp.Noise("t"), 4),
        (SKEWED, "qpsk", dsp.Noise("impulsive"), 6),
    ],
)
def test_the_angles_mse_matches_simulation(array, signal, noise, omega):
    emitter = dsp.Emitter(30, 0, signal)
    data = dsp.Simulator(array, [emitter], noise, seed=2).read(400 * 500).reshape(400, 500, -1)
    measured = np.mean([(dsp.estimate(x, array, omega=omega).aoa_deg - 30) ** 2 for x in data])
    predicted = theory.angle_mse_deg2(array, emitter, noise, 500, omega)
    assert np.sqrt(measured) == pytest.approx(np.sqrt(predicted), rel=0.1)
    # One long window pins the formula more tightly than the trials can.
    long = dsp.estimate(np.vstack(data), array, omega=omega)
    assert 400 * long.mse_deg2 / long.dependence == pytest.approx(predicted, rel=0.04)


@pytest.mark.parametrize(("array", "signal"), [(dsp.ULA(4), "bpsk"), (dsp.UCA(5, 0.4), "gaussian")])
def test_the_angles_influence_is_the_effect_of_outliers(array, signal):
    emitter, noise = dsp.Emitter(30, 0, signal), dsp.Noise("k")
    x, y = dsp.Simulator(array, [emitter], noise, seed=3).read(200_000), array.steering([42])
    outliers = y * 1j ** np.arange(100)[:, None]  # Equal ones in a row would be fill.
    before, after = (dsp.estimate(each, array, omega=2.5) for each in (x, np.vstack([x, outliers])))
    predicted = theory.angle_influence_deg(y, array, emitter, noise, 2.5)
    assert (after.aoa_deg - before.aoa_deg) * 2000 == pytest.approx(predicted[0], rel=0.02)


@pytest.mark.parametrize("noise", [dsp.Noise(), dsp.Noise("t", 0.2), dsp.Noise("k")])
def test_regressions_mse_and_influence_match_simulation(noise):
    x = A @ TRUTH + 2 * dsp.Simulator(dsp.ULA(6), [], noise, seed=4).read(600 * 400)
    errors = np.array([regression.estimate(part, A, 3).coefficients - TRUTH for part in np.split(x, 600)])
    errors = np.hstack([errors.real, errors.imag])
    predicted = theory.regression_mse(A, noise, 400, 3, noise_power=4)
    np.testing.assert_allclose(errors.T @ errors / 600, predicted, atol=0.17 * predicted.max())
    whole = regression.estimate(x, A, 3)
    np.testing.assert_allclose(600 * whole.mse, predicted, atol=0.04 * predicted.max())

    y = [A @ [3, -1] + np.eye(6)[0]]
    moved = regression.estimate(np.vstack([x, y]), A, 3).coefficients - whole.coefficients
    np.testing.assert_allclose(
        len(x) * moved, theory.regression_influence(y, A, TRUTH, noise, 3, 4)[0], rtol=0.03
    )


def test_without_weights_t_noise_needs_enough_moments():
    def mse(shape, omega):
        return theory.angle_mse_deg2(dsp.ULA(4), dsp.Emitter(), dsp.Noise("t", shape), 100, omega)

    assert mse(4, np.inf) == np.inf
    assert mse(9, np.inf) == pytest.approx(mse(9, 1e5), rel=1e-6)
    assert theory.regression_mse(A, dsp.Noise("t", 2), 100, np.inf).trace() == np.inf


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"array": 4}, "array must be"),
        ({"emitter": dsp.Emitter(duty=0.5)}, "always on"),
        ({"noise": "k"}, "noise must be a dsp.Noise"),
        ({"snapshots": 0}, "snapshots must be"),
        ({"omega": np.nan}, "omega must be"),
    ],
)
def test_bad_arguments_name_their_cause(change, cause):
    good = {"array": dsp.ULA(4), "emitter": dsp.Emitter(), "noise": dsp.Noise(), "snapshots": 9, "omega": 1}
    with pytest.raises(ValueError, match=cause):
        theory.angle_mse_deg2(**good | change)


def test_the_manuals_examples_run_without_numba():
    root = Path(__file__).parents[2]
    blocks = re.findall(r"```python\n(.*?)```", (root / "docs/theory.md").read_text(encoding="utf-8"), re.S)
    assert len(blocks) == 3
    script = "\n".join([*blocks, "import sys; assert 'numba' not in sys.modules"])
    subprocess.run([sys.executable, "-c", script], cwd=root, check=True, capture_output=True, timeout=60)

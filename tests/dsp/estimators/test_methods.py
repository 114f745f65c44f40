"""`mt-refined` and the MUSIC methods."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import dsp

ULA = dsp.ULA(4)


@pytest.mark.parametrize(
    ("noise", "snr_db", "reference", "tyler"),
    [
        ("gaussian", 0, 0.100, np.inf),
        ("k", 10, 0.009, 0.015),
        ("k", 0, 0.024, 0.047),
        ("k", -10, 0.074, 0.165),
        ("k", -25, 0.46, 1.5),
        ("t", -5, 0.23, np.inf),
    ],
)
def test_refined_accuracy(scene, score, noise, snr_db, reference, tyler):
    windows = [scene(snr_db, noise, seed=seed) for seed in range(150)]
    rmse, coverage = score([dsp.estimate(x, ULA, method="mt-refined") for x in windows], 30)
    assert rmse <= min(1.2 * reference, tyler / 1.5)
    assert rmse <= 1.05 * score([dsp.estimate(x, ULA) for x in windows], 30)[0]
    assert 0.92 <= coverage <= 0.98


def test_refined_keeps_a_pulsed_interferer_out():
    x = dsp.Simulator(ULA, [dsp.Emitter(30), dsp.Emitter(22, 25, duty=0.05)], dsp.Noise("k"), seed=0).read(
        5000
    )
    assert dsp.estimate(x, ULA, method="mt-refined").aoa_deg == pytest.approx(30, abs=0.1)


def twin_covariance(x, method):
    energy, covariance, square = (abs(x) ** 2).sum(axis=1), np.eye(4), 100.0
    for _ in range(200):
        if method == "mt-music":
            u = np.exp(-energy / square)
        else:
            whitened = x if method == "sgn-music" else np.linalg.solve(covariance, x.T).T
            u = 1 / (x.conj() * whitened).sum(axis=1).real
        covariance = (x.T * u) @ x.conj() / u.sum()
        square = 4.44 * np.linalg.eigvalsh(covariance)[-1]
    return covariance, np.sqrt(square)


@pytest.mark.parametrize("method", ["mt-music", "sgn-music", "tyler-music"])
def test_music_against_its_definition(scene, method):
    x = scene(-5, "t", 2000).astype(complex)
    covariance, omega = twin_covariance(x, method)
    noise = np.linalg.eigh(covariance)[1][:, :3]
    twin = minimize_scalar(lambda angle: np.linalg.norm(ULA.steering(angle).conj() @ noise), (25, 35)).x
    result = dsp.estimate(x, ULA, method=method)
    assert result.aoa_deg == pytest.approx(twin, abs=2e-3)
    assert result.omega == (pytest.approx(omega, rel=0.01) if method == "mt-music" else None)
    assert result.sources == (dsp.Source(result.aoa_deg, None, None, None),)
    assert result.mse_deg2 is result.ci95_total_deg is result.dependence is None


@pytest.mark.parametrize("method", dsp.METHODS)
def test_scale_and_perfect_data(scene, method):
    x = scene(0, "k")
    for scale in (1e-6, 1e6):
        scaled = dsp.estimate(x * scale, ULA, method=method)
        assert scaled.aoa_deg == pytest.approx(dsp.estimate(x, ULA, method=method).aoa_deg, abs=1e-4)
    perfect = dsp.estimate(x[:, :1] * ULA.steering(12.5), ULA, method=method, sources="auto")
    assert [source.aoa_deg for source in perfect.sources] == pytest.approx([12.5], abs=1e-3)


def test_a_raw_method_states_its_window_limit():
    assert dsp.max_window(ULA, method="mt-refined") == 262_144
    with pytest.raises(ValueError, match="limits the window to 262144"):
        dsp.StreamingEstimator(ULA, 262_145, method="mt-refined")

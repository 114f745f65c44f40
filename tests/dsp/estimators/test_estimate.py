"""The batch estimator against known accuracies, and its arguments."""

import dataclasses
import json
import pickle

import numpy as np
import pytest

import dsp
from tests import reference

ULA = dsp.ULA(4)


def test_gqmle_is_no_weighting(scene):
    plain, unweighted = dsp.estimate(scene(), ULA, method="gqmle"), dsp.estimate(scene(), ULA, omega=np.inf)
    assert plain == dataclasses.replace(unweighted, method="gqmle")
    assert plain.effective_snapshots == 5000
    assert json.loads(json.dumps(plain.to_dict(), allow_nan=False))["omega"] is None


@pytest.mark.parametrize(
    ("noise", "snr_db", "count", "known"),
    [
        ("gaussian", 0, 5000, 0.100),
        ("gaussian", -10, 5000, 0.56),
        ("k", 10, 5000, 0.028),
        ("k", 0, 5000, 0.063),
        ("k", -10, 5000, 0.15),
        ("k", -15, 5000, 0.24),
        ("k", -25, 5000, 0.56),
        ("k", -10, 200, 0.80),
        ("t", -5, 5000, 0.23),
        ("impulsive", -5, 5000, 0.22),
    ],
)
def test_reference_accuracy(scene, score, noise, snr_db, count, known):
    results = [dsp.estimate(scene(snr_db, noise, count, seed), ULA) for seed in range(400)]
    rmse, coverage = score(results, 30)
    assert rmse <= 1.15 * known
    assert 0.92 <= coverage <= 0.98
    assert np.mean([result.detected and not result.warnings for result in results]) >= 0.99


@pytest.mark.parametrize(("noise", "snr_db"), [("gaussian", 0), ("k", -10), ("t", -5)])
def test_intervals_hold_when_oversampled(scene, score, noise, snr_db):
    results = [dsp.estimate(scene(snr_db, noise, seed=seed, oversampling=8), ULA) for seed in range(300)]
    assert 0.90 <= score(results, 30)[1] <= 0.98
    assert 4 < np.median([result.dependence for result in results]) < 10


@pytest.mark.parametrize("oversampling", [1, 8])
@pytest.mark.parametrize("noise", dsp.NOISES)
def test_noise_alone_is_not_detected(scene, noise, oversampling):
    results = [dsp.estimate(scene(None, noise, seed=s, oversampling=oversampling), ULA) for s in range(300)]
    assert np.mean([result.detected for result in results]) <= 0.02
    assert all(result.detected or (result.warnings and not result.sources) for result in results)


@pytest.mark.parametrize("scale", [1e-6, 3.7e-3, 1.9, 1e6])
@pytest.mark.parametrize(("snr_db", "noise"), [(0, "gaussian"), (-25, "k"), (-5, "t"), (None, "k")])
def test_scale_changes_nothing(scene, scale, snr_db, noise):
    x = scene(snr_db, noise)
    plain, scaled = dsp.estimate(x, ULA), dsp.estimate(x * np.float32(scale), ULA)
    assert scaled.aoa_deg == pytest.approx(plain.aoa_deg, abs=0.01 * plain.std_deg)
    assert (scaled.mse_deg2, scaled.omega / scale) == pytest.approx((plain.mse_deg2, plain.omega), rel=1e-3)
    assert (scaled.detected, scaled.warnings) == (plain.detected, plain.warnings)


@pytest.mark.parametrize("snr_db", [-10, 0, 10])
@pytest.mark.parametrize(("noise", "signal"), [("gaussian", "gaussian"), ("impulsive", "qpsk")])
def test_snr(scene, snr_db, noise, signal):
    assert dsp.estimate(scene(snr_db, noise, signal=signal), ULA).snr_db == pytest.approx(snr_db, abs=1.5)


def test_memory_layout_changes_nothing(scene):
    x = scene()
    misaligned = np.frombuffer(b"\0" + x.tobytes(), np.complex64, offset=1).reshape(x.shape)
    for same in (np.asfortranarray(x), x.astype(">c8"), misaligned, np.repeat(x, 2, axis=1)[:, ::2]):
        assert dsp.estimate(same, ULA) == dsp.estimate(x, ULA)


def test_analysis_shows_the_choice_and_the_plain_estimate(scene):
    x = scene(-5, "impulsive")
    analysis = pickle.loads(pickle.dumps(dsp.analyse(x, ULA)))
    result, spectrum = analysis.result, analysis.spectrum()
    chosen = next(point for point in analysis.omega_curve if point.omega == result.omega)
    assert chosen.eligible
    assert (chosen.aoa_deg, chosen.mse_deg2) == pytest.approx((result.aoa_deg, result.mse_deg2))
    assert analysis.plain_aoa_deg == pytest.approx(reference.fixed(x.astype(complex), np.inf)[0], abs=1e-2)
    assert spectrum.angles_deg[spectrum.mt_db.argmax()] == pytest.approx(30, abs=1)
    assert spectrum.angles_deg[spectrum.plain_db.argmax()] == pytest.approx(analysis.plain_aoa_deg, abs=0.5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"omega": 0}, "omega"),
        ({"omega": np.nan}, "omega"),
        ({"omega": "2"}, "omega"),
        ({"omega": 2, "method": "gqmle"}, "no width"),
        ({"method": "esprit"}, "method must be one of"),
        ({"bursts": None}, "bursts"),
        ({"sources": 0}, "sources"),
        ({"sector_deg": 5}, "two angles"),
        ({"sector_deg": (20, -20)}, "must rise"),
        ({"model_error_deg": -1}, "model_error_deg"),
        ({"omgea": 1}, "unknown option 'omgea'"),
    ],
)
def test_a_bad_option_is_named(scene, options, cause):
    with pytest.raises(ValueError, match=cause):
        dsp.estimate(scene(count=100), ULA, **options)


def test_bad_data_is_named(scene):
    x = scene(count=100)
    for bad, cause in [
        (x.T, "transpose"),
        (x[0], "shape"),
        (x.real, "complex"),
        (0 * x, "zero"),
        (x[:0], "are 0"),
    ]:
        with pytest.raises(ValueError, match=cause):
            dsp.estimate(bad, ULA)
    with pytest.raises(ValueError, match="array must be"):
        dsp.estimate(x, 4)

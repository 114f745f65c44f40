"""Each kernel against a plain NumPy twin."""

import numpy as np
import pytest

import dsp
from dsp._arrays.manifold import manifold_for
from dsp._estimators.dependence import dependence_of
from dsp._estimators.one_source import Scores
from dsp._estimators.sweep import Sweep
from dsp._kernels import binning, blocking, weighting
from dsp._windows.summary import summarise
from tests import reference


def packed_outer(x):
    outer = x[:, :, None].astype(complex) * x[:, None, :].conj()
    return (outer.real + outer.imag).reshape(len(x), x.shape[1] ** 2)


def classified(x):
    """The codes with a gain of 1, and how many are invalid."""
    state, codes = binning.new_state(x.shape[1] // 2), np.empty(len(x), np.uint16)
    state[0] = 1
    return codes, binning.classify(x, state, codes)[0]


def bin_weights(summary, omega):
    return np.exp((summary.energies[0] - summary.energies) / omega**2)


@pytest.mark.parametrize("sensors", [2, 3, 4, 5, 7, 8, 9, 16, 17, 33])
@pytest.mark.parametrize("count", [0, 1, 2, 7, 18, 33, 300, 8201])
def test_binning(scene, sensors, count):
    x = scene(0, "t", count, array=dsp.ULA(sensors))
    x[3::50], x[5::70, -1], x[6::90, 0] = 0, np.nan, np.inf
    codes, invalid = classified(x.view("f4"))
    energy = (abs(x.astype(complex)) ** 2).sum(axis=1)
    valid = np.isfinite(energy) & (energy > 0)
    mantissa, exponent = np.frexp(energy[valid])
    exact = 4 * (exponent + 99) + 8 * mantissa - 4
    assert invalid == count - valid.sum()
    assert not codes[~valid].any()
    assert (abs(codes[valid] + 0.5 - exact) < 0.501).all()

    counts, sums = np.zeros((2, binning.BINS), int), np.full((2, binning.BINS, sensors**2), np.nan)
    for part in (0, 0, 1):
        binning.accumulate(x.view("f4"), codes, counts[part], sums[part], 0, x.view("f4")[:0], codes[:0])
    places, merged_counts, energies, merged = binning.merge(counts, sums)
    occupied, twin_counts = np.unique(codes[valid], return_counts=True)
    assert list(places[occupied]) == list(range(len(occupied)))
    assert list(merged_counts) == list(3 * twin_counts)
    for code, mean_energy, total in zip(occupied, energies, merged, strict=True):
        assert mean_energy == pytest.approx(energy[codes == code].mean(), rel=1e-5)
        twin = 3 * packed_outer(x[codes == code]).sum(axis=0)
        np.testing.assert_allclose(total, twin, atol=1e-5 * abs(twin).max())
    if count:
        assert weighting.median_energy(merged_counts, energies) == pytest.approx(
            np.quantile(energy[valid], 0.5, method="inverted_cdf"), rel=0.25
        )


def test_the_first_of_each_bin_are_kept(scene):
    x = scene(0, "k", 500).view("f4")
    codes = classified(x)[0]
    counts, sums, kept, kept_codes = (
        np.ones(binning.BINS, int),
        np.zeros((binning.BINS, 16)),
        0 * x,
        0 * codes,
    )
    filled = binning.accumulate(x, codes, counts, sums, 4, kept, kept_codes)
    twin = [n for n in range(len(codes)) if (codes[:n] == codes[n]).sum() < 3]
    assert (kept[:filled] == x[twin]).all()
    assert (kept_codes[:filled] == codes[twin]).all()


@pytest.mark.parametrize("sensors", [2, 4, 11])
def test_sweep_is_the_papers_estimator_with_weights_constant_in_bins(scene, sensors):
    x = scene(0, "k", 3001, array=dsp.ULA(sensors))
    summary = summarise(x, None)
    sweep = Sweep(summary, manifold_for(dsp.ULA(sensors), None))
    scores, x = Scores(sweep, -9), x.astype(complex)
    energy = (abs(x) ** 2).sum(axis=1)
    assert sweep.candidates.omegas[-2] ** 2 == pytest.approx(384 * np.median(energy), rel=0.15)
    _, variances, errors = scores.trials()
    assert np.isfinite(errors).sum() > 8
    for k, omega in enumerate(sweep.candidates.omegas):
        u = bin_weights(summary, omega)[summary.places[summary.codes]]
        covariance = (x.T * u) @ x.conj()
        np.testing.assert_allclose(
            sweep.candidates.covariances[k], covariance, atol=1e-5 * abs(covariance).max()
        )
        assert sweep.candidates.effective[k] == pytest.approx(u.sum() ** 2 / (u @ u))
        scatter, cubes = (((u * energy) ** n).sum() for n in (2, 3))
        found = sweep.candidates.scatters[k], sweep.candidates.skews[k]
        assert found == pytest.approx((scatter, cubes / scatter**1.5), rel=0.03)
        if np.isfinite(errors[k, 0]):
            theta = np.arcsin(sweep.peaks.directions[k])
            alpha, beta = reference.scores(x, theta, 0.5)
            beta += alpha * np.tan(theta)  # Leaves the derivative in sin θ, times cos²θ.
            assert abs(alpha @ u) < 1e-3 * np.linalg.norm(alpha * u)
            variance = np.cos(theta) ** 2 * (alpha**2 @ u**2) / (beta @ u) ** 2
            assert variances[k, 0] == pytest.approx(variance, rel=0.02)
            error = np.sqrt(len(x)) * np.std(beta * u) / abs(beta @ u)
            assert errors[k, 0] == pytest.approx(error, rel=0.03)


@pytest.mark.parametrize("direction", [0.5, 0.51])
def test_the_weighted_scores_dependence(scene, direction):
    summary = summarise(scene(0, "k", 1000).repeat(5, axis=0), None)
    sweep = Sweep(summary, manifold_for(dsp.ULA(4), None))
    scores, weights = Scores(sweep, -9), sweep.weighting(-9).of_sample(summary)
    twin = dependence_of(summary, weights * reference.scores(summary.sample, np.arcsin(direction), 0.5)[0])
    assert scores.dependence(-9, direction) == pytest.approx(twin, rel=0.01)
    assert twin.whole == pytest.approx(5, rel=0.3)


@pytest.mark.parametrize("array", [dsp.ULA(2), dsp.ULA(9, 0.3), dsp.UCA(5, 0.4), dsp.UCA(7, 2.0)], ids=repr)
def test_peak_is_the_highest_on_a_dense_grid(scene, array):
    manifold = manifold_for(array, None)
    dense = manifold.steering(np.linspace(manifold.low, manifold.high, 20_001))
    for seed in range(40):
        x = scene(None, count=20, seed=seed, array=array).astype(complex)
        covariance = x.T @ x.conj()
        (position,), (excess,), _, (steering,), (slope,) = manifold.peaks(covariance[None])
        waves = manifold.waves(position)
        np.testing.assert_allclose([steering, slope], [waves.steering[0], waves.slopes[0, 0]], atol=1e-3)
        power = (abs(x @ manifold.steering([position]).conj()) ** 2).sum()
        assert power == pytest.approx(excess + covariance.trace().real)
        assert power >= (dense.conj() * (covariance @ dense)).sum(axis=0).real.max() * (1 - 1e-8)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize("repeats", [1, 3, 8, 50])
def test_the_sums_over_blocks(repeats, scale):
    sequence = np.repeat(np.random.default_rng(1).standard_normal(40_001 // repeats), repeats)
    twin, blocks = [], sequence - sequence.mean()
    while len(blocks) >= 8:
        products, squares = blocks[1:] * blocks[:-1], blocks @ blocks
        twin.append((squares, products.sum() / squares, products.sum() / np.linalg.norm(products)))
        blocks = blocks[: len(blocks) // 2 * 2].reshape(-1, 2).sum(axis=1)
    found = blocking.sum_blocks(np.float32(scale * (sequence + 5)), 8)
    np.testing.assert_allclose(found * [twin[0][0] / found[0, 0], 1, 1], twin, rtol=1e-3, atol=1e-3)
    summary = summarise(dsp.Simulator(dsp.ULA(2), seed=0).read(len(sequence)), None)
    assert dependence_of(summary, scale * sequence) == pytest.approx((repeats, repeats), rel=0.3)

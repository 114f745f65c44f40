"""The kernels that several sources and `mt-refined` use, against NumPy twins."""

import numpy as np
import pytest

import dsp
from dsp._kernels import forms, refining
from dsp._windows.summary import summarise


def normal(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("count", [4, 5, 256, 777])
def test_products(count):
    x, (left, right) = normal(count, 5), normal(2, 3, 2, 5)
    twin = ((left @ x.T).conj() * (right @ x.T)).real.sum(axis=1)
    np.testing.assert_allclose(forms.products(summarise(x, None).planes, left, right), twin, atol=1e-10)


@pytest.mark.parametrize("count", [5, 777])
def test_the_covariance_of_each_part(count):
    summary = summarise(x := normal(count, 3), None)
    weights = np.linspace(1, 0.1, len(summary.counts))
    weighted = x * weights[summary.places[summary.codes], None]
    twin = [a.T @ b.conj() for a, b in zip(np.array_split(weighted, 8), np.array_split(x, 8), strict=True)]
    np.testing.assert_allclose(summary.by_sub_window(weights), twin, atol=1e-10)


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("offset", [2.0, np.inf])
def test_the_sums_for_newtons_method_on_the_log_of_the_residual(size, offset):
    rng, at = np.random.default_rng(size), np.linspace(0.02, 0.05, size)
    q, u, alpha = rng.uniform(1, 5, 999), rng.random(999), rng.standard_normal((size, 999)) + 0.2
    beta = rng.standard_normal((size, size, 999))
    beta += beta.transpose(1, 0, 2) - 9 * np.eye(size)[..., None]
    expansion = refining.Residuals(q.copy(), alpha.copy(), beta.copy(), np.zeros(size))
    refining.move(expansion, at)
    sums = refining.sum_terms(expansion, u, offset)

    there = alpha + at @ beta
    damping = 1 / (1 + (q - at @ (alpha + there) / 2) / offset)
    weights, scores = u * damping, u * damping * there
    terms = weights * beta + scores[:, None] * damping * there / offset
    np.testing.assert_allclose(sums.gradient, scores.sum(axis=1))
    np.testing.assert_allclose(sums.curvature, -terms.sum(axis=2))
    np.testing.assert_allclose(sums.spread, scores @ scores.T)
    np.testing.assert_allclose(sums.scatters, (terms.diagonal() ** 2).sum(axis=0))
    assert sums.effective == pytest.approx(weights.sum() ** 2 / (weights @ weights))


@pytest.mark.parametrize("elevation_deg", [0, 40])
def test_a_second_source_neither_passes_for_elevation_nor_hides_it(elevation_deg):
    array = dsp.UCA(8, 0.5)
    emitters = [dsp.Emitter(30, 10, elevation_deg=elevation_deg), dsp.Emitter(-60, 0)]
    result = dsp.estimate(dsp.Simulator(array, emitters, seed=1).read(2000), array, sources="auto")
    assert ("elevated" in result.warning_codes) == bool(elevation_deg)

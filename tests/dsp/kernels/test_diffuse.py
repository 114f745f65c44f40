"""The fit of diffuse noise and the test for a wave, against NumPy twins."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import nnls

import dsp
from dsp._arrays.manifold import manifold_for
from dsp._kernels import diffuse

MANIFOLD = manifold_for(dsp.UCA(7, 0.4), None)
SHAPES = MANIFOLD.diffuse_shapes


def normal(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2)) @ [1, 1j]


def entries(matrix):
    return matrix[~np.eye(len(matrix), dtype=bool)]


def outside(fronts, matrices):
    theirs = np.array([entries(np.outer(a, b.conj())) for a in fronts for b in fronts])
    rows = np.array([entries(each) for each in matrices])
    return (rows - rows @ np.linalg.pinv(theirs, 1e-9) @ theirs).view(float)


def twin_levels(rows, most):
    """Least squares on a triangle: the best mix of its corners, whose shares a heavy row sums to 1."""
    shapes, target = rows[:2].T, rows[2]
    corners = np.column_stack([most * shapes, 0 * target])
    heavy = 1e5 * abs(corners).max()
    levels = most * nnls(np.vstack([corners, np.full(3, heavy)]), np.append(target, heavy))[0][:2]
    return levels, ((target - shapes @ levels) ** 2).sum()


def covariance(fronts, levels, flaws=0.05):
    return (
        fronts.T @ fronts.conj()
        + np.tensordot(levels, SHAPES, 1)
        + 3 * np.eye(7)
        + flaws * normal(7, 7) @ normal(7, 7).conj().T
    )


@pytest.mark.parametrize(("sensors", "sources"), [(2, 1), (3, 2), (4, 3), (7, 2)])
def test_what_wavefronts_leave_off_the_diagonal(sensors, sources):
    fronts, halves = normal(sources, sensors), normal(3, sensors, sensors)
    matrices = halves + halves.conj().transpose(0, 2, 1)
    found, twin = diffuse.project_out(fronts, np.ascontiguousarray(matrices)), outside(fronts, matrices)
    np.testing.assert_allclose(found @ found.T, twin @ twin.T, atol=1e-8)


@pytest.mark.parametrize("sources", [1, 2])
@pytest.mark.parametrize("levels", [(0, 0), (0.3, 0.4), (-1, 0.5), (0.5, -1), (2, 1.5), (3, -1), (-1, -1)])
def test_the_levels_are_the_best_within_their_bounds(levels, sources):
    fronts = MANIFOLD.waves([0.3, 2.0][:sources]).steering
    matrices = [*SHAPES, matrix := covariance(fronts, levels)]
    fit = diffuse.fit_diffuse(matrix[None], fronts[None], SHAPES, np.ones(1))
    whole, rest = np.array([entries(each) for each in matrices]).view(float), outside(fronts, matrices)
    (alone, left_alone), (beside, left) = twin_levels(whole, 1), twin_levels(rest, 1)
    np.testing.assert_allclose([fit.levels[0], fit.levels_alone[0]], [beside, alone], atol=1e-5)
    squares = fit.explained, fit.residual, fit.explained_alone, fit.added
    twins = rest[2] @ rest[2] - left, left, whole[2] @ whole[2] - left_alone, left_alone - left
    np.testing.assert_allclose(np.ravel(squares), twins, atol=1e-4)
    if sources == 1:
        noise, a = np.tensordot(beside, SHAPES, 1), fronts[0]
        assert fit.beam_noise == pytest.approx(np.vdot(a, noise @ a).real, abs=1e-4)
        assert fit.wave_power == pytest.approx(
            entries(a.conj()[:, None] * (matrix - noise) * a).real.mean(), abs=1e-5
        )


@pytest.mark.parametrize("levels", [(0, 0), (1, 0.5)])
def test_a_wave_is_weighed_by_what_it_adds(levels):
    fronts, scatters, skews = MANIFOLD.waves([0.3]).steering, np.array([2.0]), np.array([0.05])
    matrix = covariance(fronts, levels)[None]
    power, variance = matrix.trace(0, 1, 2).real / 7, 2 / (7 * 8)
    fit = diffuse.fit_diffuse(matrix, fronts[None], SHAPES, power)
    (found,), beside, alone = diffuse.weigh_waves(matrix, scatters, skews, fronts, SHAPES)
    deviations = np.sqrt(fit.added / variance) / np.maximum(1 + fit.beam_noise / (7 * power), 1)
    assert found == pytest.approx(diffuse.significance(deviations.item(), 0.05, 7))
    assert beside == pytest.approx(fit.explained / (variance * (1 - fit.wave_power / power)))
    assert alone == pytest.approx(fit.explained_alone / (fit.added + variance))


def test_significance_is_the_tail_exponent_of_a_gamma_law():
    weights = np.arange(1.0, 40)
    skew = (weights**3).sum() / (weights @ weights) ** 1.5
    shape, tilt = 4 / (stats.beta(1, 4).stats("s") * skew) ** 2, np.linspace(0, 0.9, 100_000)
    chernoff = (tilt * (shape + 5 * np.sqrt(shape)) + shape * np.log1p(-tilt)).max()
    assert diffuse.significance(5.0, skew, 5) == pytest.approx(chernoff)
    assert diffuse.significance(5.0, skew, 2) == pytest.approx(5**2 / 2)

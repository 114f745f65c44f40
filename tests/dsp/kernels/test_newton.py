"""The projection, its derivatives and Newton's method on tr(P·C), against NumPy and finite differences."""

import numpy as np
import pytest
from scipy.ndimage import maximum_filter
from scipy.optimize import minimize

import dsp
from dsp._arrays.manifold import manifold_for
from dsp._arrays.sky import sky_for
from dsp._estimators.subspace import Subspace
from dsp._kernels.newton import maximise, project
from dsp._windows.summary import summarise

CIRCLE = dsp.UCA(7, 0.5)
TALL = dsp.PlanarArray(np.column_stack([CIRCLE.positions, [0, 0.3, -0.2, 0.4, 0.1, -0.3, 0.2]]))
SPACES = {
    "line": lambda: manifold_for(dsp.ULA(7), None),
    "level": lambda: manifold_for(CIRCLE, None),
    "flat": lambda: sky_for(CIRCLE, None),
    "solid": lambda: sky_for(TALL, None),
}
DIRECTIONS = np.array([[-0.8, 0.7], [0.1, 0.4], [0.9, 0.8]])
pytestmark = pytest.mark.parametrize("kind", SPACES)


def twin_steering(kind, directions):
    """(sensor, source), from the convention. A line's direction is sin θ, and a flat array's q is cos ε."""
    manifold = SPACES[kind]()
    directions = np.reshape(directions, (-1, manifold.coordinates))
    angle = np.arcsin(directions[:, 0]) if kind == "line" else directions[:, 0]
    up = {"flat": np.arccos, "solid": np.asarray}.get(kind, np.zeros_like)(directions[:, -1])
    towards = np.array([np.cos(angle) * np.cos(up), -np.sin(angle) * np.cos(up), np.sin(up)])
    positions = manifold.array.positions - manifold.array.positions.mean(axis=0)
    return np.exp(2j * np.pi * positions @ towards[: positions.shape[1]])


def inside(kind, directions, x):
    """xᴴPx for each snapshot."""
    return (abs(x @ np.linalg.qr(twin_steering(kind, directions))[0].conj()) ** 2).sum(axis=1)


def slopes(function, at, step=1e-4):
    """Central differences, with the coordinate first."""
    steps = step * np.eye(at.size).reshape(-1, *at.shape)
    return np.array([(function(at + each) - function(at - each)) / (2 * step) for each in steps])


def heard(kind, directions, count):
    rng, a = np.random.default_rng(0), twin_steering(kind, directions)
    signals, noise = (rng.standard_normal((count, size, 2)) @ [1, 1j] for size in a.shape[::-1])
    return signals @ a.T + 0.5 * noise


def test_the_projection_and_its_two_derivatives(kind):
    manifold = SPACES[kind]()
    directions = DIRECTIONS[:, : manifold.coordinates]
    found, a = project(manifold.model, directions.copy()), twin_steering(kind, directions)
    inverse = np.linalg.pinv(a)
    twins = a, inverse.conj().T, np.linalg.inv(a.conj().T @ a), np.eye(7) - a @ inverse
    for each, twin in zip(found[:4], twins, strict=True):
        np.testing.assert_allclose(each, twin, atol=1e-11)

    def first(at):
        return slopes(lambda each: twin_steering(kind, each)[:, 0], at)

    rows = [*map(first, directions), *(slopes(first, at).reshape(-1, 7) for at in directions)]
    np.testing.assert_allclose(found.outside + a @ found.inside, np.vstack(rows).T, atol=1e-3)
    np.testing.assert_allclose(inverse @ found.outside, 0, atol=1e-9)


@pytest.mark.parametrize("sources", [1, 3])
def test_the_subspaces_derivatives_and_their_totals(kind, sources):
    manifold = SPACES[kind]()
    at = DIRECTIONS[:sources, : manifold.coordinates]
    x, subspace = heard(kind, at + 0.1, 6), Subspace(manifold, at)

    def first(directions):
        return slopes(lambda each: inside(kind, each, x), directions)

    alpha, beta = first(at), slopes(first, at)
    outers = x[:, :, None] * x[:, None, :].conj()
    values, totals, curvatures = subspace.expansion(outers)
    assert values == pytest.approx(inside(kind, at, x))
    summary = summarise(x, None)
    assert subspace.residuals(summary) == pytest.approx((abs(x) ** 2).sum(axis=1) - inside(kind, at, x))
    for found in (subspace.gradients(summary), totals.T):
        np.testing.assert_allclose(found, alpha, atol=1e-5 * abs(alpha).max())
    for found in (subspace.hessians(summary), -curvatures.T):
        np.testing.assert_allclose(found, beta, atol=1e-5 * abs(beta).max())


@pytest.mark.parametrize("sources", [1, 3])
def test_newtons_method_ends_where_scipys_does(kind, sources):
    manifold = SPACES[kind]()
    truth = DIRECTIONS[:sources, : manifold.coordinates]
    x = heard(kind, truth, 200)
    twin = minimize(
        lambda each: -inside(kind, each, x).mean(), truth.ravel(), bounds=[(-0.99, 0.99)], tol=1e-12
    )
    directions = truth - 0.06
    height = maximise((x.T @ x.conj() / len(x))[None], manifold.model, manifold.limits, directions)
    assert directions.ravel() == pytest.approx(twin.x, abs=1e-4)
    assert height == pytest.approx(-twin.fun)


def test_it_never_starts_from_two_directions_that_have_met(kind):
    manifold = SPACES[kind]()
    start = np.array(DIRECTIONS[[1, 1], : manifold.coordinates], order="C")
    assert maximise(np.eye(7, dtype=complex)[None], manifold.model, manifold.limits, start) == -np.inf


def test_the_local_maxima_are_a_dense_grids_highest_peaks(kind):
    manifold = SPACES[kind]()
    a = twin_steering(kind, np.array([[-0.8, 0.7], [0.7, 0.8]])[:, : manifold.coordinates])
    matrix = (a * [0.8, 1]) @ a.conj().T / (2 * len(a))
    reach = 1 if kind == "line" else np.pi
    ups = np.linspace(0, 1, 51) if kind == "flat" else np.linspace(-1.5, 1.5, 151)
    axes = [np.linspace(-reach, reach, 315), ups][: manifold.coordinates]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    dense = twin_steering(kind, grid)
    heights = (dense.conj() * (matrix @ dense)).sum(axis=0).real.reshape(grid.shape[:-1])
    tops = heights == maximum_filter(heights, 5)
    twin = grid[tops][np.argsort(-heights[tops])[:2]]
    np.testing.assert_allclose(manifold.highest_peaks(matrix, 2), twin, atol=0.02)


@pytest.mark.parametrize("floor", [-np.inf, 6])
def test_the_lobes_are_the_grids_highest_local_maxima(kind, floor):
    manifold = SPACES[kind]()
    x = heard(kind, DIRECTIONS[:, : manifold.coordinates], 9)
    matrix, (grid, _, rings) = x.T @ x.conj() / 27, manifold._lobe_grid
    a = manifold.steering(grid)
    heights = (a.conj() * (matrix @ a)).sum(axis=0).real.reshape(-1, rings)
    tops = (heights == maximum_filter(heights, 3, mode=["wrap", "nearest"])) & (heights >= floor)
    twin = grid[tops.ravel()][np.argsort(-heights[tops])[:4]]
    assert manifold.lobes(matrix, 2, floor).tolist() == twin.tolist() != []


def test_misfits_and_separations_follow_from_the_steering_vectors(kind):
    manifold = SPACES[kind]()
    directions = DIRECTIONS[:, : manifold.coordinates]
    a, front = twin_steering(kind, directions), heard(kind, directions, 1)[0].astype(complex)
    left = 1 - abs(front.conj() @ a) ** 2 / (len(a) * np.vdot(front, front).real)
    np.testing.assert_allclose(manifold.misfits(directions, front), left)
    nearby = directions[:1] + np.array([[0.02], [-0.05]])
    gaps = np.angle(twin_steering(kind, nearby) / a[:, :1])
    between_pairs = np.sqrt(((gaps[:, None] - gaps) ** 2).sum(axis=(0, 1)) / (len(a) * (len(a) - 1)))
    np.testing.assert_allclose(manifold.separations(nearby, manifold, directions[0]), between_pairs)

"""The kernels that judge a covariance, against NumPy twins: its plane wave, background and views."""

import numpy as np
import pytest
from scipy.optimize import minimize, nnls

import dsp
from dsp._arrays.manifold import manifold_for
from dsp._estimators.sweep import Sweep
from dsp._kernels import background, plane_wave, views
from dsp._kernels.weighting import WIDE, evidence
from dsp._windows.summary import summarise

CIRCLE = dsp.UCA(6, 0.35)
OUTSIDE, SKY = dsp.Noise(outside_db=5), dsp.Noise(outside_db=5, outside="sky")
SCENES = {
    "noise": ([], dsp.Noise("k")),
    "outside noise": ([], OUTSIDE),
    "one": ([dsp.Emitter(70, 10)], dsp.Noise()),
    "weak in outside noise": ([dsp.Emitter(70, -3)], OUTSIDE),
    "faint in sky noise": ([dsp.Emitter(70, -9)], SKY),
    "strong in sky noise": ([dsp.Emitter(70, 15)], SKY),
    "two": ([dsp.Emitter(70, 10), dsp.Emitter(-60, 3)], dsp.Noise()),
    "echo": ([dsp.Emitter(70, 10, echoes=[dsp.Echo(-60)])], dsp.Noise()),
    "raised": ([dsp.Emitter(70, 10, elevation_deg=25)], dsp.Noise()),
    "bursts": ([dsp.Emitter(70, 20, duty=0.02)], dsp.Noise()),
    "bursts and steady": ([dsp.Emitter(70, 25, duty=0.02), dsp.Emitter(-60, -3)], dsp.Noise()),
}


def swept(name):
    x = dsp.Simulator(CIRCLE, *SCENES[name], seed=1, gain_error_db=0.2, phase_error_deg=1).read(3000)
    return Sweep(summarise(x, None), manifold_for(CIRCLE, None))


def twin_wave(covariance, rows):
    p, a, rates, powers = len(covariance), rows[0] + 1j * rows[1], rows[2], covariance.diagonal().real
    turned = covariance * np.outer(a.conj(), a) * (1 - np.eye(p))
    levelled = turned * powers.mean() / np.sqrt(np.outer(powers, powers))
    values, vectors = np.linalg.eigh(levelled)
    signal, norm = levelled.real.sum() / (p * (p - 1)), (abs(levelled) ** 2).sum()
    phases = np.angle(vectors[:, -1] / vectors[:, -1].sum())
    sums = turned.real.sum(axis=1)
    ripples = (sums / sums.mean() - 1) * (p - 1) / (p - 2)
    front = (1 + ripples) * np.exp(1j * phases)
    return plane_wave.WaveFit(
        signal=signal,
        explained=signal**2 * p * (p - 1),
        unexplained=(abs(levelled - signal * (1 - np.eye(p))) ** 2).sum(),
        power=values[-1] / (p - 1),
        noise=powers.mean() - values[-1] / (p - 1),
        other_waves=norm - values[-1] ** 2 * p / (p - 1),
        misfit=1 - front.real.sum() ** 2 / (p * np.vdot(front, front).real),
        phases=phases,
        phase_squares=np.polyfit(rates, phases, 1, full=True)[1][0],
        amplitude_squares=ripples @ ripples,
        leverage=rates @ rates,
    )


@pytest.mark.parametrize("name", ["one", "two", "echo", "raised", "weak in outside noise"])
def test_the_wave_fit(name):
    sweep = swept(name)
    covariance, rows = sweep.covariances[-1], sweep.peaks.waves[-1]
    twin = twin_wave(covariance, rows)._asdict()
    for field, value in plane_wave.fit_wave(covariance, rows)._asdict().items():
        assert value == pytest.approx(twin[field], rel=2e-3, abs=1e-4), field


def test_the_wave_fit_reads_back_the_errors_of_a_wavefront():
    manifold, phases = manifold_for(dsp.ULA(5), None), np.array([0.1, -0.05, 0.02, 0.03, -0.1])
    a, rows, ripples = manifold.steering([0.4])[:, 0], manifold.waves(0.4)[0], phases[::-1] / 10

    def fit(front):
        return plane_wave.fit_wave(3 * np.outer(front, front.conj()) + np.eye(5), rows)

    assert fit(a)[:7] == pytest.approx((3, 9 * 20, 0, 3, 1, 0, 0), abs=1e-9)
    assert fit(a * np.exp(1j * phases)).phases == pytest.approx(phases, abs=1e-3)
    assert fit(a * (1 + ripples)).amplitude_squares == pytest.approx(ripples @ ripples, rel=0.02)


def twin_levels(shapes, target, most):
    """Least squares on a triangle: the best mix of its corners, whose shares a heavy row sums to 1."""
    corners = np.column_stack([most * shapes, 0 * target])
    heavy = 1e5 * abs(corners).max()
    levels = most * nnls(np.vstack([corners, np.full(3, heavy)]), np.append(target, heavy))[0][:2]
    return levels, target @ target - ((target - shapes @ levels) ** 2).sum()


@pytest.mark.parametrize("truth", [(0.3, 0.4), (-1, 0.5), (0.5, -1), (2, 1.5), (3, -1), (-1, -1)])
def test_the_levels_are_the_best_within_their_bounds(truth):
    rng = np.random.default_rng(0)
    shapes = rng.standard_normal((9, 2))
    target = shapes @ truth + 0.1 * rng.standard_normal(9)
    (jj, js), (_, ss) = shapes.T @ shapes
    twin = minimize(
        lambda levels: ((target - shapes @ levels) ** 2).sum() - target @ target,
        [0.1, 0.1],
        bounds=[(0, 1)] * 2,
        constraints={"type": "ineq", "fun": lambda levels: 1 - levels.sum()},
        tol=1e-12,
    )
    assert background.fit_levels(jj, js, ss, *target @ shapes, 1.0) == pytest.approx(
        (*twin.x, -twin.fun), abs=1e-5
    )


def twin_separate(covariance, guess, moments, rows, backgrounds):
    p, a, power = len(covariance), rows[0] + 1j * rows[1], covariance.diagonal().real.mean()

    def entries(matrix):
        return matrix[~np.eye(p, dtype=bool)].astype(complex).view(float)

    c, shapes = entries(covariance), np.column_stack([entries(each) for each in backgrounds])

    def beside(front, most):
        """The levels, what they explain, and what the wave alone leaves."""
        wave = entries(np.outer(front, front.conj()))
        outside = np.eye(len(wave)) - np.outer(wave, wave) / (wave @ wave)
        return *twin_levels(outside @ shapes, outside @ c, most), c @ outside @ c

    wave, pairs, variance = entries(np.outer(a, a.conj())), p * (p - 1), moments[0] / (p * (p + 1))
    alone, without = twin_levels(shapes, c, power)
    levels, gain, rest = beside(a, power)
    signal = wave @ (c - shapes @ levels) / pairs
    added, left = c @ c - rest + gain - without, rest - gain - pairs * variance
    level = levels.sum() * (gain > 9 * variance)
    stands_out = signal > 0.08 * level and added > 0.17**2 * without
    is_all = added > 0.85 * (added + left) and signal > 0.02 * level
    loudness = max(1, 1 + wave @ shapes @ levels / (p * power))
    found = evidence(np.sqrt(max(added, 0) * pairs) / (p * loudness), *moments, p) * (stands_out or is_all)

    noise = power - max(signal, 0)
    levels, gain, rest = beside(guess @ a, noise)
    sampling = variance * noise / power
    levels *= gain > max(25 * sampling, 0.5 * min(power / noise - 1, 1) * (rest - pairs * sampling))
    if without > max(25 * variance, 0.5 * c @ c) and added < left:
        levels = alone
    return found, covariance - np.tensordot(levels, backgrounds, 1)


@pytest.mark.parametrize("name", SCENES)
def test_separating_a_wave_from_its_background(name):
    sweep = swept(name)
    each = sweep.candidates.covariances, sweep.covariances, sweep.candidates.moments, sweep.peaks.waves
    shapes = sweep.manifold.backgrounds
    evidences, net, has_background = background.separate(*each, shapes)
    for k, arguments in enumerate(zip(*each, strict=True)):
        found, covariance = twin_separate(*arguments, shapes)
        assert evidences[k] == pytest.approx(found, rel=1e-4, abs=1e-3)
        np.testing.assert_allclose(net[k], covariance, atol=1e-5 * abs(covariance).max())
    if SCENES[name][1].outside_db or name in ("noise", "one"):
        assert has_background == bool(SCENES[name][1].outside_db)


def twin_views(sweep, dependence):
    p, evidences, effective = CIRCLE.sensors, sweep.evidences, sweep.candidates.effective
    bar, is_wide = sweep.manifold.threshold * dependence, np.arange(len(evidences))[::-1] < WIDE
    enough = effective >= min(30 * dependence, effective[-1] / 2)
    steady, wide = (evidences[enough & kind].max(initial=0) for kind in (~is_wide, is_wide))
    for kind, clear, detected in [
        (~is_wide, 0.4 * steady, steady > bar * (1.5 if wide > max(bar, steady) else 1)),
        (is_wide, min(10 * bar, 0.4 * wide), wide > bar),
    ]:
        k = max(np.flatnonzero(kind & (evidences > max(bar, clear))), default=np.flatnonzero(kind)[-1])
        wave = plane_wave.fit_wave(sweep.covariances[k], sweep.peaks.waves[k])
        share, whole = wave.noise / (wave.noise + wave.power), p * wave.power
        chance = 5 * dependence * sweep.candidates.moments[k, 0] * share / p
        floor = max(min(0.2 * wave.noise, 0.1 * whole), 0.002 * whole)
        misfit = wave.misfit * (wave.misfit * whole**2 > chance * (p - 1))
        crowded = wave.other_waves > max(chance * share * (p - 2), floor**2) or misfit > 0.05
        yield views.View(k, detected, detected and crowded, misfit > 0.007)


@pytest.mark.parametrize("name", SCENES)
def test_the_views(name):
    sweep = swept(name)
    for dependence in (1.0, 6.0):
        assert sweep.views(dependence) == tuple(twin_views(sweep, dependence))
    steady, wide = sweep.views(1.0)
    assert wide.detected == bool(SCENES[name][0])
    if not SCENES[name][1].outside_db:
        assert steady.crowded == (name in ("two", "echo"))

"""The fit of one plane wave to a covariance, against a NumPy twin."""

import numpy as np
import pytest

import dsp
from dsp._arrays.manifold import manifold_for
from dsp._estimators.sweep import Sweep
from dsp._kernels import plane_wave
from dsp._windows.summary import summarise

CIRCLE = dsp.UCA(6, 0.35)
SCENES = {
    "one": ([dsp.Emitter(70, 10)], dsp.Noise()),
    "weak in diffuse noise": ([dsp.Emitter(70, -3)], dsp.Noise(outside_db=5)),
    "two": ([dsp.Emitter(70, 10), dsp.Emitter(-60, 3)], dsp.Noise()),
    "echo": ([dsp.Emitter(70, 10, echoes=[dsp.Echo(-60)])], dsp.Noise()),
    "raised": ([dsp.Emitter(70, 10, elevation_deg=25)], dsp.Noise()),
}


def swept(name):
    x = dsp.Simulator(CIRCLE, *SCENES[name], seed=1, gain_error_db=0.2, phase_error_deg=1).read(3000)
    return Sweep(summarise(x, None), manifold_for(CIRCLE, None))


def twin_wave(covariance, probes, imbalance):
    (rank, p), a, powers = probes.shape, probes[0], covariance.diagonal().real
    off_diagonal = 1 - np.eye(p)
    levels = np.full(
        p, (powers.sum() - np.trace(probes.conj() @ covariance @ probes.T).real / p) / (p - rank)
    )
    for _ in range(16):
        images = probes @ (covariance - np.diag(levels)).T
        strengths = (probes.conj() * images).real.sum(axis=1) / p
        fronts = images / strengths[:, None]
        left = covariance - (fronts.T * strengths / p) @ fronts.conj()
        noise = left.diagonal().real.mean()
        levels = np.clip(left.diagonal().real, noise * (1 - imbalance), noise * (1 + imbalance))
    gains = np.sqrt(np.minimum(powers.mean() / powers, 4))
    levelled, wave = covariance * np.outer(gains, gains) * off_diagonal, np.outer(a, a.conj()) * off_diagonal
    signal = np.vdot(wave, levelled).real / (p * (p - 1))
    squares = [
        (abs(each) ** 2).sum() for each in (signal * wave, levelled - signal * wave, left * off_diagonal)
    ]
    return plane_wave.WaveFit(
        signal,
        *squares[:2],
        fronts,
        strengths / p,
        noise,
        squares[2],
        (((fronts / probes).real - 1) ** 2).sum(axis=1),
        np.mean((levels - noise) ** 2),
    )


@pytest.mark.parametrize("name", SCENES)
def test_the_wave_fit(name):
    sweep = swept(name)
    arguments = sweep.covariances[-1], sweep.peaks.steering[-1:], 0.3
    twin = twin_wave(*arguments)._asdict()
    for field, value in plane_wave.fit_wave(*arguments)._asdict().items():
        assert value == pytest.approx(twin[field], rel=1e-6), field


def test_it_reads_back_a_bent_wavefront_in_unequal_noise():
    a, noises = CIRCLE.steering(40), np.array([1.2, 0.8, 1, 1.1, 0.9, 1])
    front = a * np.array([1.3, 0.8j + 0.4, 1, 0.7, 1 - 0.3j, 1])
    fit = plane_wave.fit_wave(0.2 * np.outer(front, front.conj()) + np.diag(noises), a[None], 0.3)
    assert fit.fronts[0] == pytest.approx(front * 6 / np.vdot(a, front), abs=1e-3)
    assert (fit.noise, fit.other_waves) == pytest.approx((1, 0), abs=1e-4)


def test_two_probes_span_two_wavefronts():
    covariance = swept("two").covariances[-1]
    vectors = np.linalg.eigh(covariance)[1][:, -2:]
    fit = plane_wave.fit_wave(covariance, np.ascontiguousarray(vectors.T[::-1]) * 6**0.5, 0.3)
    assert np.linalg.norm(vectors.T.conj() @ fit.fronts.T, axis=0) ** 2 == pytest.approx([6, 6], rel=1e-3)
    assert fit.other_waves < 1e-3 * (6 * fit.powers[1]) ** 2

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


def twin_wave(covariance, a, slope):
    p, rates, powers = len(covariance), (slope / a).imag, covariance.diagonal().real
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


@pytest.mark.parametrize("name", SCENES)
def test_the_wave_fit(name):
    sweep = swept(name)
    covariance, *wave = sweep.covariances[-1], sweep.peaks.steering[-1], sweep.peaks.slopes[-1]
    twin = twin_wave(covariance, *wave)._asdict()
    for field, value in plane_wave.fit_wave(covariance, *wave)._asdict().items():
        assert value == pytest.approx(twin[field], rel=2e-3, abs=1e-4), field


def test_the_wave_fit_reads_back_the_errors_of_a_wavefront():
    manifold, phases = manifold_for(dsp.ULA(5), None), np.array([0.1, -0.05, 0.02, 0.03, -0.1])
    ((a,), ((slope,),), _), ripples = manifold.waves(0.4), phases[::-1] / 10

    def fit(front):
        return plane_wave.fit_wave(3 * np.outer(front, front.conj()) + np.eye(5), a, slope)

    assert fit(a)[:7] == pytest.approx((3, 9 * 20, 0, 3, 1, 0, 0), abs=1e-9)
    assert fit(a * np.exp(1j * phases)).phases == pytest.approx(phases, abs=1e-3)
    assert fit(a * (1 + ripples)).amplitude_squares == pytest.approx(ripples @ ripples, rel=0.02)

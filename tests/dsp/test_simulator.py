import numpy as np
import pytest
from scipy import stats

import dsp

ULA = dsp.ULA(4)


@pytest.mark.parametrize("oversampling", [1, 5])
@pytest.mark.parametrize(("signal", "noise"), list(zip(dsp.SIGNALS, dsp.NOISES, strict=True)))
def test_a_seed_gives_one_stream_however_it_is_read(signal, noise, oversampling):
    def simulator(seed):
        emitters = [dsp.Emitter(signal=signal, sweep_deg=9), dsp.Emitter(-40, 9, duty=0.1)]
        return dsp.Simulator(ULA, emitters, dsp.Noise(noise), oversampling, seed)

    pieces = simulator(3)
    whole = simulator(3).read(1000)
    np.testing.assert_allclose(np.concatenate([pieces.read(n) for n in (1, 0, 2, 997)]), whole, rtol=1e-6)
    assert not np.allclose(simulator(4).read(1000), whole)


@pytest.mark.parametrize("oversampling", [1, 4])
@pytest.mark.parametrize("signal", dsp.SIGNALS)
def test_covariance_follows_the_model(scene, signal, oversampling):
    x = scene(3, "k", 100_000, signal=signal, oversampling=oversampling)
    a = np.exp(-1j * np.pi * np.arange(4) * np.sin(np.radians(30)))
    np.testing.assert_allclose(
        x.T @ x.conj() / len(x), 10**0.3 * np.outer(a, a.conj()) + np.eye(4), atol=0.06
    )


def test_textures_follow_their_laws(scene):
    rng = np.random.default_rng(0)
    assert stats.kstest(dsp.Noise("k", 0.5).texture(rng, 9000), stats.gamma(0.5, scale=2).cdf).pvalue > 0.01
    assert stats.kstest(np.sqrt(2) * scene(None, "t")[:, 0].real, stats.t(1).cdf).pvalue > 0.01
    assert np.mean(dsp.Noise("impulsive").texture(rng, 9000) == 1000) == pytest.approx(0.1, abs=0.01)


def test_pulses_have_their_duty():
    x = dsp.Simulator(ULA, [dsp.Emitter(snr_db=60, duty=0.05)], seed=0).read(10_000)
    assert np.mean(abs(x[:, 0]) > 100) == 0.05

import numpy as np
import pytest

import dsp
from dsp._kernels import channels
from dsp._kernels.clipping import count_near_rail

ULA = dsp.ULA(4)


def said(x):
    return " ".join(dsp.estimate(x, ULA).warnings)


def test_the_closest_coherences_against_numpy(scene):
    x = scene(10, count=500, array=dsp.ULA(7)).astype(complex)
    x[:, 1], x[:, 4], x[:, 5] = 0.05 * x[:, 1], 2j * x[:, 2], np.roll(x[:, 5], 7)
    coherences = abs(np.corrcoef(np.concatenate([x, -x]).T)) ** 2 - np.eye(7)
    assert channels.closest_coherences(x.T @ x.conj()) == pytest.approx(coherences.max(axis=1))


@pytest.mark.parametrize("snr_db", [None, 10])
@pytest.mark.parametrize("level", [0, 0.01])
def test_dead(scene, snr_db, level):
    assert "Sensor 2 looks dead" in said(scene(snr_db, "k") * [1, 1, level, 1])


@pytest.mark.parametrize("snr_db", [None, 10])
def test_duplicated(scene, snr_db):
    x = scene(snr_db)
    assert "Sensor 3 duplicates sensor 1" in said(x[:, [0, 1, 2, 1]] * [1, 1, 1, 2j])
    assert "Sensor 1 duplicates sensor 0" in said(x[:, [0, 0, 0, 0]])


@pytest.mark.parametrize("signal", ["qpsk", "gaussian", "tone"])
def test_separate_oscillators(scene, signal):
    x, time = scene(10, signal=signal), np.arange(5000)[:, None]
    assert "channels are not coherent" in said(x * np.exp(1j * time * [0, 0.01, -0.023, 0.05]))
    assert "Sensor 3 is not coherent" in said(x * np.exp(1j * time * [0, 0, 0, 0.05]))


def test_channels_out_of_step(scene):
    x = scene(10, signal="qpsk")
    assert "channels are not coherent" in said(np.column_stack([np.roll(x[:, k], 9 * k) for k in range(4)]))


@pytest.mark.parametrize("oversampling", [1, 8])
@pytest.mark.parametrize("noise", dsp.NOISES)
def test_healthy_channels_are_not_blamed(scene, noise, oversampling):
    for seed in range(10):
        for snr_db, angle in ((None, 0), (-10, 30), (40, 0)):
            x = scene(snr_db, noise, seed=seed, angle=angle, oversampling=oversampling)
            assert "Sensor" not in said(x)
            assert "not coherent" not in said(x)
            assert dsp.clipped_channels(x) == []


@pytest.mark.parametrize("signal", dsp.SIGNALS)
def test_clipping(scene, signal):
    parts = scene(10, count=2000, angle=0, signal=signal).view("f4") * np.repeat([1, 5, 1, 1], 2)
    assert dsp.clipped_channels(np.clip(parts, -15, 15).view(complex)) == [1]
    assert dsp.clipped_channels(np.clip(np.round(8 * parts), -128, 127).view(complex)) == [1]
    assert dsp.clipped_channels(np.clip(2000 * parts[:, ::2], -32768, 32767).astype("i2")) == [1]


@pytest.mark.parametrize("parts", [1, 2])
def test_the_count_near_the_rail_against_numpy(scene, parts):
    x = scene(30, count=777, angle=10).view("f4")
    x[5, 0], x[6, 3] = np.nan, -np.inf
    sizes = np.nan_to_num(abs(x), posinf=0).reshape(777, -1, parts)
    twin = [
        (sizes > share * sizes.max(axis=(0, 2), keepdims=True)).sum(axis=(0, 2)) for share in (0.99, 0.95)
    ]
    assert (twin == count_near_rail(x, parts).T).all()


def test_clean_or_faint_samples_are_not_clipping(scene):
    tone = np.exp(0.1j * np.arange(2000))[:, None] * ULA.steering(20)
    for x in (tone, np.round(100 * tone), np.round(scene(None)), np.zeros((100, 4)), np.zeros((0, 4))):
        assert dsp.clipped_channels(x) == []
    assert dsp.clipped_channels(np.full((100, 4), np.nan)) == []

"""Wherever I and Q lie, they are read rightly, or the error names the flag that does so."""

import numpy as np
import pytest
import scipy.io.wavfile

import dsp
from clients.files import Hints, open_recording
from clients.files.opening import FileError


def read(*paths, **hints):
    return np.vstack([each.samples for each in open_recording(*paths, hints=Hints(**hints)).blocks("a", 333)])


def rows(x):
    return np.ascontiguousarray(x.T).view(np.float32)


@pytest.mark.parametrize(
    ("store", "layout", "angle", "hints"),
    [
        (rows, "time", 20, {}),
        (rows, "time", 30, {}),  # Neighbours a quarter turn apart pass for I and Q.
        (lambda x: rows(x).T, "time", 20, {}),
        (lambda x: np.hstack([x.real, x.imag]), "halves", 20, {}),
        (lambda x: np.vstack([x.real.T, x.imag.T]), "halves", -50, {}),
        (lambda x: np.stack([x.real, x.imag]), "halves", 20, {"sensor_axis": 2}),
        (lambda x: np.stack([x.real, x.imag], 1), "halves", 20, {}),
    ],
)
def test_two_antennas_are_not_paired(tmp_path, plane_wave, store, layout, angle, hints):
    np.save(path := tmp_path / "x.npy", store(x := plane_wave(angle)))
    with pytest.raises(FileError, match=f"set --iq-layout {layout}"):
        read(path, iq=True, **hints)
    np.testing.assert_array_equal(read(path, iq_layout=layout, **hints), x)


@pytest.mark.parametrize("noise", ["gaussian", "k", "impulsive"])
def test_true_pairs_need_no_second_flag(tmp_path, noise):
    for seed, signal in enumerate(dsp.SIGNALS):
        for emitters in ([(30, 20)], [(0, -10)], [(-20, 10), (40, 10)]):
            sources = [dsp.Emitter(angle, snr, signal) for angle, snr in emitters]
            x = dsp.Simulator(dsp.ULA(4), sources, noise=dsp.Noise(noise), seed=seed).read(1000).astype("c8")
            np.save(tmp_path / "x.npy", np.ascontiguousarray(x).view(np.float32))
            np.testing.assert_array_equal(read(tmp_path / "x.npy", iq=True), x)


def test_pairs_in_slow_impulsive_noise_are_read(tmp_path):
    for seed in (3, 8, 15):  # By chance, these fit a little better as halves.
        sources, noise = [dsp.Emitter(48, 0, "gaussian")], dsp.Noise("impulsive")
        x = (
            dsp.Simulator(dsp.ULA(4), sources, noise=noise, oversampling=16, seed=seed)
            .read(1000)
            .astype("c8")
        )
        np.save(tmp_path / "x.npy", np.ascontiguousarray(x).view(np.float32))
        np.testing.assert_array_equal(read(tmp_path / "x.npy", iq=True), x)


def test_variables_of_i_and_q(tmp_path, plane_wave):
    x = plane_wave(20)
    vectors = {f"{name}{m}": part[:, m] for name, part in (("re", x.real), ("im", x.imag)) for m in range(4)}
    np.savez(path := tmp_path / "x.npz", I=x.real, Q=x.imag, a=x.real, b=x.imag, **vectors)
    for hints in ({"variable": "Q,I"}, {"variable": "re*,im*"}, {"variable": "a,b", "iq_layout": "halves"}):
        np.testing.assert_array_equal(read(path, iq=True, **hints), x)
    with pytest.raises(FileError, match="two variables are I and Q"):
        read(path, variable="a,b", iq=True)


def test_magnitude_and_phase_with_no_headings_are_refused(tmp_path, plane_wave):
    np.save(tmp_path / "x.npy", np.stack([abs(x := plane_wave(20)), np.angle(x)], 2).reshape(-1, 8))
    with pytest.raises(FileError, match="magnitude and phase"):
        read(tmp_path / "x.npy", iq=True)


def test_stereo_files_point_to_iq(tmp_path, plane_wave):
    x, paths = plane_wave(20), [tmp_path / f"{m}.wav" for m in range(4)]
    for m, path in enumerate(paths):
        scipy.io.wavfile.write(path, 8000, x[:, [m]].copy().view(np.float32))
    assert "set --iq" in open_recording(*paths).notes[0]
    np.testing.assert_array_equal(read(*paths, iq=True), x)

"""Wherever I and Q lie, they are read rightly, or a note names the flag that does so."""

import numpy as np
import pytest
import scipy.io.wavfile

import dsp
from clients.files import Hints, open_recording


def read(*paths, **hints):
    return np.vstack([each.samples for each in open_recording(*paths, hints=Hints(**hints)).blocks("a", 333)])


def notes(path, **hints):
    return " ".join(open_recording(path, hints=Hints(iq=True, **hints)).notes)


def one_phase(kind, angle, noise=0.03):
    """A signal at zero frequency, whose I and Q keep one ratio."""
    rng = np.random.default_rng(0)
    levels = {"carrier": np.ones(2000), "am": 1 + 0.5 * np.sin(0.05 * np.arange(2000))}
    level = levels.get(kind, rng.choice([-1, 1], 2000))
    steering = np.exp(-1j * np.pi * np.arange(4) * np.sin(np.radians(angle)))
    return (np.outer(level, steering) + noise * rng.standard_normal((2000, 4, 2)) @ [1, 1j]).astype("c8")


def halves(x):
    return np.hstack([x.real, x.imag])


def rows(x):
    return np.ascontiguousarray(x.T).view(np.float32)


@pytest.mark.parametrize(
    ("store", "layout", "angle", "hints"),
    [
        (rows, "time", 20, {}),
        (rows, "time", 30, {}),  # Neighbours a quarter turn apart pass for I and Q.
        (lambda x: rows(x).T, "time", 20, {}),
        (halves, "halves", 20, {}),
        (halves, "halves", 0, {}),
        (lambda x: np.vstack([x.real.T, x.imag.T]), "halves", -50, {}),
        (lambda x: np.stack([x.real, x.imag]), "halves", 20, {"sensor_axis": 2}),
        (lambda x: np.stack([x.real, x.imag], 1), "halves", 20, {"sensor_axis": 2}),
    ],
)
def test_two_antennas_are_not_paired_in_silence(tmp_path, plane_wave, store, layout, angle, hints):
    np.save(path := tmp_path / "x.npy", store(x := plane_wave(angle)))
    assert f"set --iq-layout {layout}" in notes(path, **hints)
    assert not notes(path, iq_layout="pairs", **hints)
    np.testing.assert_array_equal(read(path, iq_layout=layout, **hints), x)


@pytest.mark.parametrize("kind", ["carrier", "am", "bpsk"])
def test_a_signal_of_one_phase_is_read_as_pairs_and_doubted_in_any_other_layout(tmp_path, kind):
    path = tmp_path / "x.npy"
    for angle in (-70, -12, -3, 0, 1, 7, 42):
        np.save(path, (x := one_phase(kind, angle)).view(np.float32))
        np.testing.assert_array_equal(read(path, iq=True), x)
        assert not notes(path)
        for layout, store in (("halves", halves), ("time", rows)):
            np.save(path, store(x))
            assert f"set --iq-layout {layout}" in notes(path)


def test_unequal_gains_raise_no_doubt(tmp_path, plane_wave):
    np.save(path := tmp_path / "x.npy", (plane_wave(20, sensors=2) * np.float32([1, 2])).view(np.float32))
    assert not notes(path)


def test_a_source_that_starts_late_shows_the_layout(tmp_path, plane_wave):
    silence = np.random.default_rng(0).normal(0, 0.1, (20_000, 8))
    np.save(path := tmp_path / "x.npy", np.vstack([silence, halves(plane_wave(20, 8000))]))
    assert "set --iq-layout halves" in notes(path)


def test_pairs_are_read_whatever_their_shape_and_names_suggest(tmp_path, plane_wave):
    frames = (x := plane_wave(20)).view(np.float32).reshape(2, -1, 8)
    np.savez(
        path := tmp_path / "x.npz", both=frames, take_i=frames[0], take_ii=frames[1], i_q=np.vstack(frames)
    )
    for hints in ({"variable": "both", "sensor_axis": 2}, {"variable": "take_*"}, {"variable": "i_q"}):
        np.testing.assert_array_equal(read(path, iq=True, **hints), x)
    np.savetxt(path := tmp_path / "x.csv", x.view(np.float32), header="b8 b7 b6 b5 b4 b3 b2 b1")
    np.testing.assert_array_equal(read(path, iq=True), x)
    assert "as they lie" in notes(path)


@pytest.mark.parametrize("noise", ["gaussian", "k", "impulsive"])
def test_true_pairs_need_no_second_flag(tmp_path, noise):
    for seed, signal in enumerate(dsp.SIGNALS):
        for emitters in ([(30, 20)], [(0, -10)], [(-20, 10), (40, 10)]):
            sources = [dsp.Emitter(angle, snr, signal) for angle, snr in emitters]
            x = dsp.Simulator(dsp.ULA(4), sources, noise=dsp.Noise(noise), seed=seed).read(1000).astype("c8")
            np.save(tmp_path / "x.npy", np.ascontiguousarray(x).view(np.float32))
            np.testing.assert_array_equal(read(tmp_path / "x.npy", iq=True), x)
            assert not notes(tmp_path / "x.npy")


def test_pairs_in_slow_impulsive_noise_raise_no_doubt(tmp_path):
    for seed in (3, 8, 15):  # By chance, these fit a little better as halves.
        sources, noise = [dsp.Emitter(48, 0, "gaussian")], dsp.Noise("impulsive")
        x = (
            dsp.Simulator(dsp.ULA(4), sources, noise=noise, oversampling=16, seed=seed)
            .read(1000)
            .astype("c8")
        )
        np.save(tmp_path / "x.npy", np.ascontiguousarray(x).view(np.float32))
        assert not notes(tmp_path / "x.npy")


def test_variables_of_i_and_q(tmp_path, plane_wave):
    x = plane_wave(20)
    vectors = {f"{name}{m}": part[:, m] for name, part in (("re", x.real), ("im", x.imag)) for m in range(4)}
    np.savez(path := tmp_path / "x.npz", I=x.real, Q=x.imag, a=x.real, b=x.imag, **vectors)
    for hints in ({"variable": "Q,I"}, {"variable": "re*,im*"}, {"variable": "a,b", "iq_layout": "halves"}):
        np.testing.assert_array_equal(read(path, iq=True, **hints), x)
    assert "two variables could be I and Q" in notes(path, variable="a,b")


def test_magnitude_and_phase_with_no_headings_are_doubted(tmp_path, plane_wave):
    np.save(tmp_path / "x.npy", np.stack([abs(x := plane_wave(20)), np.angle(x)], 2).reshape(-1, 8))
    assert "magnitude and phase" in notes(tmp_path / "x.npy")


def test_stereo_files_point_to_iq(tmp_path, plane_wave):
    x, paths = plane_wave(20), [tmp_path / f"{m}.wav" for m in range(4)]
    for m, path in enumerate(paths):
        scipy.io.wavfile.write(path, 8000, x[:, [m]].copy().view(np.float32))
    assert "set --iq" in open_recording(*paths).notes[0]
    np.testing.assert_array_equal(read(*paths, iq=True), x)

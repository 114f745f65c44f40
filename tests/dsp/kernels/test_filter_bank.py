import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from dsp._frontend.filter_bank import FilterBank, polyphase_window
from dsp._kernels import filter_bank
from dsp._kernels.fill import new_history


def test_invalid_snapshots_and_fill_have_no_energy(scene):
    x = scene(count=700)
    x[5], x[300, 1], x[400:450] = 0, np.inf, x[400]
    twin = (abs(x) ** 2).sum(axis=1)
    twin[300] = twin[400:450] = 0
    np.testing.assert_allclose(filter_bank.valid_energies(x.view("f4"), new_history(4)), twin, rtol=1e-5)


def test_trimmed_means():
    energies, twin = np.random.default_rng(0).pareto(1, 250).astype("f4"), []
    energies[::7] = 0
    for stretch in np.split(energies, [100, 200]):
        mean = np.inf
        for _ in range(4):
            mean = stretch[(stretch > 0) & (stretch < 2.5 * mean)].mean()
        twin.append(mean)
    np.testing.assert_allclose(filter_bank.trimmed_means(energies, 100, 2.5, 3), twin, rtol=1e-5)


def test_blanking(scene):
    x, energies = scene(count=250), np.random.default_rng(0).integers(0, 10, 250).astype("f4")
    ceilings, planes = np.float32([5, np.inf, 8]), np.zeros((4, 520), "f4")
    counts = filter_bank.blank_into(x.view("f4"), energies, ceilings, 100, np.full(8, 0.25, "f4"), planes, 10)
    is_invalid, is_over = energies == 0, energies > ceilings.repeat(100)[:250]
    assert (np.where((is_invalid | is_over)[:, None], 0.25 + 0.25j, x) == planes.view("c8")[:, 10:].T).all()
    assert counts == (is_invalid.sum(), is_over.sum())


@pytest.mark.parametrize(("window", "hop"), [(polyphase_window(64), 64), (np.hanning(64), 32)])
@pytest.mark.parametrize("frames", [7, 300])
def test_the_filter_bank_is_a_windowed_transform(scene, window, hop, frames):
    x, bank = scene(count=30_000), FilterBank(4, 64, window, hop, frames, None)
    found = np.concatenate([*bank.process(x[:333]), *bank.process(x[333:]), bank.flush()])
    frames = sliding_window_view(x, len(window), axis=0)[::hop] * window / np.linalg.norm(window)
    twin = np.fft.fftshift(np.fft.fft(frames)[..., :: len(window) // 64], axes=-1)
    np.testing.assert_allclose(found, twin, atol=1e-4)


@pytest.mark.parametrize("bins", [32, 512])
def test_tile_covariances(scene, bins):
    x = scene(count=12 * bins).reshape(12, 4, bins)
    slots = x.reshape(3, 4, 4, bins)
    twin = np.einsum("sfib,sfjb->sbij", slots, slots.conj()).reshape(3, bins, 16)
    np.testing.assert_allclose(
        filter_bank.tile_covariances(x.view("f4"), 4), twin.real + twin.imag, atol=1e-4
    )


def test_gathering_a_transmissions_cells(scene):
    x, rng = scene(count=12 * 32).reshape(12, 4, 32), np.random.default_rng(0)
    is_own, phasors = rng.random((3, 7)) < 0.5, np.exp(6j * rng.random((12, 1))).astype("c8")
    twin = (x[:, :, 20:27] * phasors[..., None]).transpose(0, 2, 1)[is_own.repeat(4, axis=0)]
    np.testing.assert_allclose(
        filter_bank.gather(x.view("f4"), 20, is_own, phasors.ravel().view("f4")).view("c8"), twin, atol=1e-5
    )

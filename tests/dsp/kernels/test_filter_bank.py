import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from dsp._frontend.filter_bank import FilterBank, polyphase_window
from dsp._kernels import filter_bank


def test_blanking(scene):
    x = scene(noise="impulsive", count=700)
    x[5], x[300, 1] = 0, np.inf
    planes = np.zeros((4, 1420), np.float32)
    counts = filter_bank.blank_into(x.view("f4"), 20.0, np.full(8, 0.25, "f4"), planes, 10)
    energies, kept = (abs(x.astype(complex)) ** 2).sum(axis=1), []
    for stretch in np.split(energies, [256, 512]):
        level = 1e29
        for _ in range(3):
            level = stretch[(stretch > 0) & (stretch < 3 * level)].mean()
        kept.extend((stretch > 0) & (stretch < level + 19 * (level - 0.5)))
    assert (np.where(np.array(kept)[:, None], x, 0.25 + 0.25j) == planes.view("c8")[:, 10:].T).all()
    assert counts == (2, 698 - sum(kept))
    assert 50 < counts[1] < 90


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
    is_own, turns = rng.random((3, 7)) < 0.5, np.exp(6j * rng.random((12, 1))).astype("c8")
    twin = (x[:, :, 20:27] * turns[..., None]).transpose(0, 2, 1)[is_own.repeat(4, axis=0)]
    np.testing.assert_allclose(
        filter_bank.gather(x.view("f4"), 20, is_own, turns.view("f4")).view("c8"), twin, atol=1e-5
    )

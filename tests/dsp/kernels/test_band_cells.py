"""The kernels of a wide band, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsp._kernels import wideband

BINS, SENSORS, FRAMES = 5, 4, 37


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def noise(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def as_parts(x):
    return np.ascontiguousarray(np.concatenate([x.real, x.imag], axis=1), np.float32)


def singles(*shape):
    return np.zeros(shape, np.float32)


def test_changes_leave_out_steps_that_are_not_finite(rng):
    x, out = rng.normal(size=(71, 3)).astype(np.float32), np.empty(10)
    x[30, 1] = np.nan
    wideband.sum_changes(x, 7, out)
    assert_allclose(out, np.nan_to_num((np.diff(x, axis=0) ** 2).reshape(10, -1).sum(axis=1)), rtol=1e-5)


@pytest.mark.parametrize("is_real", [True, False])
def test_gathered_cells_are_a_hann_windows_transform(rng, is_real):
    x, bins, window = noise(rng, 16, 3, SENSORS), np.array([-8, -3, 0, 1, 7]), np.hanning(17)[:-1]
    x = x.real.copy() if is_real else x
    spectra = np.ascontiguousarray(np.fft.fft(x.view(complex), axis=0), np.complex64).view(np.float32)
    parts, floats = singles(BINS, 2 * SENSORS, 5), spectra.shape[2]
    wideband.gather(spectra.reshape(16, -1), bins, floats, 2, singles(2, 3 * floats), parts)
    cells = np.fft.fft(x * window[:, None, None], axis=0)[bins] / np.linalg.norm(window)
    assert_allclose(parts[..., 2:], as_parts(cells.swapaxes(1, 2)), atol=1e-5)
    assert not parts[..., :2].any()


def test_products(rng):
    x, u = noise(rng, BINS, SENSORS, FRAMES), rng.random((BINS, FRAMES), np.float32)
    wideband.sum_products(as_parts(x), u, out := np.empty((BINS, SENSORS, SENSORS), complex))
    assert_allclose(out, np.einsum("ft,fit,fjt->fij", u, x, x.conj()), atol=1e-4)


def test_the_past(rng):
    energies, shares = rng.random((BINS, FRAMES), np.float32), rng.random(3, np.float32)
    wideband.add_past(energies, shares, out := singles(BINS, FRAMES))
    assert_allclose(out, [np.convolve(row, [0, *shares])[:FRAMES] for row in energies], atol=1e-5)


def test_powers(rng):
    x, waves = noise(rng, BINS, SENSORS, FRAMES), noise(rng, BINS, 3, SENSORS)
    wideband.fill_powers(waves, as_parts(x), singles(2, 3, FRAMES), out := singles(BINS, 3, FRAMES))
    assert_allclose(out, abs(waves.conj() @ x) ** 2, atol=1e-3)


def test_votes(rng):
    fits, weights = 1 - rng.random((50, 21), np.float32) ** 4, rng.random(50, np.float32)
    wideband.add_votes(fits, weights, 0.02, tally := singles(21))
    assert_allclose(tally, weights @ np.exp((fits - 1) / 0.02), rtol=0.01)


@pytest.mark.parametrize("each", [1, 2])
def test_derivatives_are_those_of_the_power(rng, each):
    x, a, rates = noise(rng, BINS, SENSORS, FRAMES), noise(rng, BINS, 1, SENSORS), rng.normal(size=(each, 4))
    waves = a * np.vstack([np.ones(SENSORS), rates, *(rates[:, None] * rates)])
    out = singles(each + each**2, BINS, FRAMES)
    wideband.fill_derivatives(waves, as_parts(x), each, singles(2, 1 + len(out), FRAMES), out)

    def power(step):
        return abs((a * np.exp(1j * step @ rates)).conj() @ x)[:, 0] ** 2

    steps = 1e-4 * np.eye(each)
    slopes = [(power(i) - power(-i)) / 2e-4 for i in steps]
    bends = [
        (power(i - j) + power(j - i) - power(i + j) - power(-i - j)) / 4e-8 for i in steps for j in steps
    ]
    assert_allclose(out, slopes + bends, atol=1e-3)


def test_sums_by_bin_and_by_frame(rng):
    weights, terms = (rng.random((count, BINS, FRAMES), np.float32) for count in (2, 3))
    wideband.sum_both_ways(weights, terms, by_bin := singles(2, 3, BINS), by_frame := singles(2, 3, FRAMES))
    assert_allclose(by_bin, np.einsum("kft,qft->kqf", weights, terms), rtol=1e-5)
    assert_allclose(by_frame, np.einsum("kft,qft->kqt", weights, terms), rtol=1e-5)


def test_waves(rng):
    phases, ratios = rng.normal(size=SENSORS), rng.random(BINS)
    wideband.fill_waves(phases, ratios, out := np.empty((BINS, SENSORS, SENSORS), complex))
    assert_allclose(out, np.exp(1j * ratios[:, None, None] * (phases[:, None] - phases)))


def test_orthogonalising_leaves_the_residual_of_least_squares(rng):
    rows, mask = rng.normal(size=(4, BINS, 9)), np.arange(9) % 4 * 1.0
    known, rest = np.split((rows * mask).transpose(1, 2, 0), 2, axis=2)
    wideband.orthogonalise(rows, 2, mask)
    assert_allclose(rows[2:].transpose(1, 2, 0), rest - known @ np.linalg.pinv(known) @ rest, atol=1e-8)

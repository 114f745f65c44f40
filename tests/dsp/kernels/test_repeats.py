"""The kernels that find fill, repeated blocks and constants, against NumPy twins."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import dsp
from dsp._frontend.cleaner import Cleaner, Cleaning
from dsp._kernels import binning, repeats
from dsp._windows.summary import summarise

RUNS = [(20, 15), (41, 16), (70, 17), (95, 100), (195, 16), (300, 2), (333, 31), (384, 16)]


@pytest.fixture(params=[2, 4, 9])
def gapped(scene, request):
    """Noisy snapshots with runs of one value on every sensor, and of a held snapshot."""
    x = scene(0, count=400, array=dsp.ULA(request.param))
    for k, (start, length) in enumerate(RUNS):
        x[start : start + length] = x[start] if k % 2 else 0.5 - 0.25j
    return x.view("f4")


def twin_fill(x):
    """A run of 16 equal snapshots is fill."""
    starts = np.flatnonzero(np.append(True, (x[1:] != x[:-1]).any(axis=1)))
    lengths = np.diff(starts, append=len(x))
    return np.repeat(lengths >= 16, lengths)


@pytest.mark.parametrize("block", [1, 7, 50, 400])
def test_fill_gets_no_bin_or_is_taken_back(gapped, block):
    state, codes, counted = binning.new_state(gapped.shape[1] // 2), np.empty(400, np.uint16), 0
    for at in range(0, 400, block):
        invalid, earlier, code = binning.classify(gapped[at : at + block], state, codes[at : at + block])
        assert (codes[at - earlier : at] == code).all()
        codes[at - earlier : at], counted = 0, counted + invalid + earlier
    assert list(codes == 0) == list(twin_fill(gapped))
    assert counted == twin_fill(gapped).sum()


@pytest.mark.parametrize("block", [1, 7, 50, 400])
def test_fill_is_zeroed_ahead_of_the_filter(gapped, block):
    x = gapped.view(np.complex64)
    cleaner = Cleaner(np.arange(x.shape[1]), False, Cleaning(False, 1e9, 0), finds_fill=True)
    pieces = [cleaner.process(x[at : at + block], None) for at in range(0, 400, block)]
    twin = twin_fill(gapped)
    is_zeroed = twin & np.append(False, (gapped[1:] == gapped[:-1]).all(axis=1))
    assert (np.vstack([rows for rows, _, _ in pieces]) == gapped * ~is_zeroed[:, None]).all()
    assert sum(invalid for _, invalid, _ in pieces) == twin.sum()


@pytest.mark.parametrize("period", [1, 31, 32, 100, 492, 493, 1000])
def test_the_count_of_copies(scene, period):
    x = np.resize(scene(count=period), (1000, 4)).view("f4")
    places = np.flatnonzero((sliding_window_view(x, 16, axis=0) == x[-16:].T).all(axis=(1, 2)))
    twin = len(places) if (np.diff(places) >= 32).all() else 1
    assert repeats.count_copies(x, 1) == twin == (1 if period < 32 else 1 + 984 // period)


@pytest.mark.parametrize("start", range(300, 318))
def test_a_copy_is_found_at_the_end_of_any_piece(scene, start):
    x = scene(count=1000).view("f4")
    x[start : start + 16] = x[734:750]
    assert [repeats.count_copies(x, pieces) for pieces in (1, 3, 4, 8)] == [1, 1, 2, 2]


@pytest.mark.parametrize("constant", [0, 1 + 2j])
def test_the_constants_share(scene, constant):
    x = scene(None, count=2001) + np.complex64(constant)
    summary = summarise(x, None)
    weights = np.linspace(1, 0.9, len(summary.counts))
    u = weights[summary.places[summary.codes]]
    first, second = (np.average(x[half], 0, u[half]) for half in np.s_[:1001, 1001:])
    twin = np.vdot(first, second).real / np.average((abs(x) ** 2).sum(axis=1), 0, u)
    assert repeats.constant_share(summary.floats, summary.codes, summary.places, weights) == pytest.approx(
        twin
    )
    assert twin == pytest.approx(abs(constant) ** 2 / (1 + abs(constant) ** 2), abs=0.01)

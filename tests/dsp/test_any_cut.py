"""How the input is cut into blocks changes no result, in any stage."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsp

LINE = dsp.ULA(4)
CIRCLE = dsp.UCA.from_metres(5, 0.24, 433.92e6)
FILLS = (0, np.nan, 0.004 + 0.004j, -1, None)  # None holds the last snapshot, as a frozen receiver does.

seeds = st.integers(0, 2**32 - 1)
quickly = settings(max_examples=6, deadline=None, derandomize=True, database=None)


def damaged(x, seed):
    """With runs of every kind of fill, some just too short to be recognised."""
    rng = np.random.default_rng(seed)
    for start in rng.integers(1, len(x), len(x) // 300):
        fill = FILLS[rng.integers(len(FILLS))]
        length = rng.choice([2, 15, 16, 17, 100] if fill is None else [16, 17, 100])
        x[start : start + length] = x[start] if fill is None else np.real(fill) if np.isrealobj(x) else fill
    return x


def blocks(x, seed):
    """Stretches of empty, tiny, short and long blocks."""
    rng, start = np.random.default_rng(seed), 0
    while start < len(x):
        for size in rng.integers(0, rng.choice([3, 20, 200, 1000]), 20):
            yield x[start : start + size]
            start += size


def assert_same(cut, whole):
    """Sums in single precision round differently, and nothing else may differ."""
    assert cut.aoa_deg == pytest.approx(whole.aoa_deg, abs=0.01 * whole.std_deg)
    assert (cut.std_deg, cut.omega) == pytest.approx((whole.std_deg, whole.omega), rel=1e-3)
    for name in ("snapshots", "invalid_snapshots", "detected", "warning_codes"):
        assert getattr(cut, name) == getattr(whole, name)


@pytest.mark.parametrize("window", [1001, 9001])
@pytest.mark.parametrize("options", [{}, {"omega": 1.5}], ids=str)
@quickly
@given(seed=seeds)
def test_a_window(window, options, seed):
    x = damaged(dsp.Simulator(LINE, [dsp.Emitter(30, -5)], dsp.Noise("t"), seed=seed).read(12_000), seed)
    whole, cut = (dsp.StreamingEstimator(LINE, window, **options) for _ in range(2))
    assert sum(map(cut.update, blocks(x, seed))) == whole.update(x)
    assert_same(cut.estimate(), whole.estimate())
    assert whole.estimate().aoa_deg == pytest.approx(30, abs=5)


@pytest.mark.parametrize("window", [4000, 10_000])
@quickly
@given(seed=seeds)
def test_a_turning_window(window, seed):
    """The readings stop before the turn does, so the expected heading runs on and then falls back."""
    headings = 0.004 * np.arange(14_000)
    x = dsp.Simulator(CIRCLE, [dsp.Emitter(100, 0)], seed=seed).read(len(headings), headings)
    whole, cut = (dsp.StreamingEstimator(CIRCLE, window) for _ in range(2))
    for start, stop in ((0, 3000), (3000, 6000), (6000, 9000), (9000, None)):
        for stream, pieces in ((whole, [x[start:stop]]), (cut, blocks(x[start:stop], seed))):
            stream.set_heading(headings[start])
            for block in pieces:
                stream.update(block)
    assert_same(cut.estimate(), whole.estimate())


@pytest.mark.parametrize("remove_dc", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_fill_that_straddles_blocks_takes_no_weight(seed, remove_dc):
    x = dsp.Simulator(LINE, [dsp.Emitter(30, -10)], seed=seed).read(50_000)
    for start in np.random.default_rng(seed).integers(0, 49_000, 100):
        x[start : start + 100] = 0.004 + 0.004j
    conditioner, stream = dsp.Conditioner(4, remove_dc=remove_dc), dsp.StreamingEstimator(LINE, len(x))
    for start in range(0, len(x), 64):
        stream.update(conditioner.process(x[start : start + 64]))
    result = stream.estimate()
    assert result.aoa_deg == pytest.approx(30, abs=1)
    assert result.invalid_snapshots == (x[:, 0] == np.complex64(0.004 + 0.004j)).sum()


def test_fill_that_the_windows_start_cuts_short_is_still_fill():
    x = dsp.Simulator(LINE, [dsp.Emitter(30, -5)], seed=0).read(1100)
    x[50:110] = 0.004 + 0.004j
    stream = dsp.StreamingEstimator(LINE, 1000)
    stream.update(x)
    result = stream.estimate()
    assert (result.aoa_deg, result.invalid_snapshots) == (dsp.estimate(x[110:], LINE).aoa_deg, 10)


@pytest.mark.parametrize(
    "options",
    [
        {"remove_dc": True},
        {"sample_rate_hz": 1, "offset_hz": 0.1, "bandwidth_hz": 0.2, "conjugate": True},
        {"sample_rate_hz": 1, "bandwidth_hz": 0.02, "remove_dc": True, "channels": [3, 1]},
    ],
    ids=str,
)
@quickly
@given(seed=seeds)
def test_the_conditioner(options, seed):
    x = damaged(
        dsp.Simulator(LINE, noise=dsp.Noise("impulsive"), seed=seed).read(6000) + np.complex64(2), seed
    )
    whole, cut = (dsp.Conditioner(4, **options) for _ in range(2))
    np.testing.assert_allclose(
        np.vstack(list(map(cut.process, blocks(x, seed)))), whole.process(x), atol=1e-4
    )
    assert (cut.invalid_snapshots, cut.blanked_snapshots) == (
        whole.invalid_snapshots,
        whole.blanked_snapshots,
    )


@quickly
@given(seed=seeds)
def test_the_scanner(seed):
    radios = [dsp.Transmitter(9e3, 40, start_s=0.15, end_s=0.3), dsp.Transmitter(-12e3, -100, start_s=0.2)]
    x = damaged(dsp.BandSimulator(CIRCLE, 48e3, radios, seed=seed).read(24_000), seed)
    found = []
    for pieces in ([x], blocks(x, seed)):
        scanner = dsp.Scanner(CIRCLE, 48e3)
        for block in pieces:
            scanner.update(block)
        scanner.finish()
        found.append([(each.start_s, each.end_s, each.offset_hz, each.result) for each in scanner.collect()])
    assert found[0] == found[1] != []


@quickly
@given(seed=seeds)
def test_a_wide_band(seed):
    pair = dsp.ULA.from_metres(3, 0.04, 4000, speed=343)
    x = damaged(np.random.default_rng(seed).standard_normal((9000, 4)) @ [*np.eye(3), [3, 3, 3]], seed)
    whole, cut = (dsp.StreamingEstimator(pair, 8000, band_hz="auto", sample_rate_hz=16e3) for _ in range(2))
    assert sum(map(cut.update, blocks(x, seed))) == whole.update(x)
    assert cut.estimate() == whole.estimate()

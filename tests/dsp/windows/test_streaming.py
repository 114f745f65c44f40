import numpy as np
import pytest

import dsp

ULA = dsp.ULA(4)


def streamed(x, window, block=4096, **options):
    stream = dsp.StreamingEstimator(ULA, window, **options)
    for start in range(0, len(x), block):
        stream.update(x[start : start + block])
    return stream.estimate()


@pytest.mark.parametrize("window", [5000, 20_000])
@pytest.mark.parametrize("options", [{}, {"omega": 0.7}, {"omega": 4.0}, {"method": "gqmle"}], ids=str)
def test_streaming_follows_the_batch_estimate(scene, window, options):
    gaps, ratios = [], []
    for seed in range(15):
        x = scene(0, "k", window, seed)
        batch, stream = dsp.estimate(x, ULA, **options), streamed(x, window, 333 + 700 * seed, **options)
        gaps.append((stream.aoa_deg - batch.aoa_deg) / batch.std_deg)
        ratios.append(stream.std_deg / batch.std_deg)
    assert np.sqrt(np.mean(np.square(gaps))) < 0.2
    assert np.median(ratios) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("window", [5000, 50_001])
def test_the_window_holds_the_newest_snapshots_and_forgets_an_impulse(scene, window):
    x = scene(count=int(2.3 * window))
    x[10] *= 1e12
    result = streamed(x, window, method="gqmle")
    assert 7 / 8 * window <= result.snapshots <= window
    assert result.aoa_deg == pytest.approx(dsp.estimate(x[-result.snapshots :], ULA, method="gqmle").aoa_deg)


@pytest.mark.parametrize(
    ("emitter", "noise", "oversampling"),
    [
        (dsp.Emitter(30, -20), dsp.Noise("k"), 1),
        (dsp.Emitter(30, -5), dsp.Noise(), 8),
        (dsp.Emitter(30, -5), dsp.Noise("impulsive", impulse_rate=1e-4, impulse_db=50), 1),
        (dsp.Emitter(30, 20, duty=0.005, pulse_snapshots=77), dsp.Noise(), 1),
    ],
)
def test_a_long_windows_sample_gives_sound_intervals(score, emitter, noise, oversampling):
    windows = (dsp.Simulator(ULA, [emitter], noise, oversampling, seed).read(40_000) for seed in range(100))
    results = [streamed(x, 40_000) for x in windows]
    rmse, coverage = score(results, 30)
    assert coverage >= 0.9
    assert np.median([result.std_deg for result in results]) == pytest.approx(rmse, rel=0.25)


def test_motion_across_a_long_window_widens_the_interval_as_in_batch():
    x = dsp.Simulator(ULA, [dsp.Emitter(0, -5, sweep_deg=1, sweep_period=2e6)], seed=0).read(500_000)
    stream, batch = streamed(x, len(x)), dsp.estimate(x, ULA)
    assert stream.dependence > 10
    assert stream.std_deg == pytest.approx(batch.std_deg, rel=0.5)


@pytest.mark.parametrize("window", [100, 10_000])
def test_invalid_snapshots_are_counted_and_slide_the_window(scene, window):
    stream = dsp.StreamingEstimator(ULA, window)
    with pytest.raises(dsp.NotEnoughData):
        stream.estimate()
    assert stream.update(scene(count=window)) == 0
    with pytest.raises(ValueError, match="shape"):
        stream.update(np.ones((5, 3), complex))
    assert stream.estimate().snapshots == stream.filled == window
    assert stream.update(np.full((2 * window, 4), np.nan, complex)) == 2 * window
    with pytest.raises(dsp.NotEnoughData, match="not finite"):
        stream.estimate()
    stream.reset()
    assert stream.filled == 0

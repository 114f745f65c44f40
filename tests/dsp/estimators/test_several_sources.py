import numpy as np
import pytest

import dsp

ULA = dsp.ULA(8)
UCA = dsp.UCA(5, 0.4)


def snapshots(angles, snr_db=-5, noise="gaussian", seed=0, array=ULA, count=2000):
    levels = np.broadcast_to(snr_db, len(angles))
    emitters = [dsp.Emitter(angle, level, "gaussian") for angle, level in zip(angles, levels, strict=True)]
    return dsp.Simulator(array, emitters, dsp.Noise(noise), seed=seed).read(count)


def in_order(result):
    return sorted(result.sources, key=lambda source: source.aoa_deg)


def angles_of(result):
    return [source.aoa_deg for source in in_order(result)]


@pytest.mark.parametrize(
    ("noise", "snr_db", "reference"), [("gaussian", -5, 0.104), ("k", -5, 0.060), ("k", -15, 0.15)]
)
def test_two_source_accuracy(score, noise, snr_db, reference):
    pairs = [
        in_order(dsp.estimate(snapshots([-10, 8], snr_db, noise, seed), ULA, sources=2))
        for seed in range(400)
    ]
    for sources, truth in zip(zip(*pairs, strict=True), (-10, 8), strict=True):
        rmse, coverage = score(sources, truth)
        assert rmse <= 1.2 * reference
        assert 0.90 <= coverage <= 0.98


@pytest.mark.parametrize("noise", ["gaussian", "k"])
@pytest.mark.parametrize("count", range(4))
def test_auto_counts(noise, count):
    windows = (snapshots([-10, 8, 40][:count], -5, noise, seed) for seed in range(60))
    assert np.mean([len(dsp.estimate(x, ULA, sources="auto").sources) == count for x in windows]) >= 0.95


@pytest.mark.parametrize("array", [dsp.ULA(4), ULA, UCA], ids=repr)
@pytest.mark.parametrize("snr_db", [10, 40])
@pytest.mark.parametrize("angles", [[-20], [-20, 35]], ids=str)
def test_channel_errors_add_no_sources(array, snr_db, angles):
    rng = np.random.default_rng(0)
    for seed in range(8):
        gain_db, phase_deg = rng.choice([-1, 1], (2, array.sensors)) * [[1], [5]]
        x = (
            snapshots(angles, snr_db, seed=seed, array=array)
            * 10 ** (gain_db / 20)
            * np.exp(1j * np.radians(phase_deg))
        )
        assert angles_of(dsp.estimate(x, array, sources="auto")) == pytest.approx(angles, abs=4)


@pytest.mark.parametrize(("array", "angles"), [(ULA, [-10, 8]), (ULA, [-30, 0, 25]), (dsp.ULA(4), [-20, 25])])
def test_coherent_arrivals(array, angles):
    rng = np.random.default_rng(0)
    for seed in range(10):
        paths = np.exp(2j * np.pi * rng.random(len(angles))) * [1, 0.7, 0.6][: len(angles)]
        x = snapshots([], noise="k", seed=seed, array=array, snr_db=[])
        x = x + rng.choice([-1, 1], (2000, 1)) * (paths @ array.steering(angles))
        for sources in (len(angles), "auto"):
            result = dsp.estimate(x, array, sources=sources)
            assert angles_of(result) == pytest.approx(angles, abs=1)
            assert result.aoa_deg == pytest.approx(angles[0], abs=1)


@pytest.mark.parametrize(
    "options", [{"method": method} for method in dsp.METHODS] + [{"omega": 9.0}], ids=str
)
@pytest.mark.parametrize("array", [ULA, UCA], ids=repr)
def test_strongest_first_by_every_method_in_batch_and_streaming(array, options):
    angles = [50, -40] if array is ULA else [179.9, -60]
    x = snapshots(angles, [6, 0], "k", array=array, count=12_000)
    stream = dsp.StreamingEstimator(array, len(x), sources="auto", **options)
    stream.update(x)
    batch, streamed = dsp.estimate(x, array, sources=2, **options), stream.estimate()
    for result in (batch, streamed):
        errors = (np.array([source.aoa_deg for source in result.sources]) - angles + 180) % 360 - 180
        assert abs(errors).max() < (0.6 if result.method == "capon" else 0.4)  # Capon's peaks are biased.
        assert result.aoa_deg == result.sources[0].aoa_deg
        assert result.fit > 0.95
    if batch.std_deg is not None:
        assert streamed.sources[1].std_deg == pytest.approx(batch.sources[1].std_deg, rel=0.1)


def test_a_weak_source_beside_a_strong_one():
    assert angles_of(dsp.estimate(snapshots([-20, 30], [25, -5]), ULA, sources="auto")) == pytest.approx(
        [-20, 30], abs=0.5
    )


def test_bursts_count_as_a_source_only_when_they_are_signal():
    emitters = [dsp.Emitter(30), dsp.Emitter(-40, 25, duty=0.05)]
    x = dsp.Simulator(ULA, emitters, seed=0).read(5000)
    assert angles_of(dsp.estimate(x, ULA, sources="auto")) == pytest.approx([30], abs=0.3)
    assert angles_of(dsp.estimate(x, ULA, sources="auto", bursts="signal")) == pytest.approx(
        [-40, 30], abs=0.3
    )


def test_asking_for_too_many():
    result = dsp.estimate(snapshots([20]), ULA, sources=3)
    assert len(result.sources) == 1
    assert "Only 1 of 3" in result.warnings[0]
    with pytest.raises(ValueError, match="at most 7"):
        dsp.estimate(snapshots([20]), ULA, sources=8)

"""Each fault of the input or the scene is named for what it is."""

import numpy as np
import pytest

import dsp

LINE, CIRCLE = dsp.ULA(4), dsp.UCA(5, 0.35)


@pytest.mark.parametrize("fill", [0.004 + 0.004j, -1, "held"])
def test_fill_is_left_out_like_zeros(window, fill):
    x = window.simulate(LINE, [dsp.Emitter(20, -3)])
    zeroed = x.copy()
    x[1000:1400], zeroed[1000:1400] = x[1000] if fill == "held" else fill, 0
    result = window.estimate(x, LINE)
    assert result == window.estimate(zeroed, LINE)
    assert (result.invalid_snapshots, result.warning_codes) == (400, ("invalid_snapshots",))


def test_one_snapshot_over_and_over_is_no_data(window, scene):
    with pytest.raises(dsp.NotEnoughData, match="frozen"):
        window.estimate(np.tile(scene(count=1), (window.length, 1)), LINE)


@pytest.mark.parametrize("block", [64, 1024])
def test_a_repeated_block_is_frozen_and_no_surer_than_one_copy(window, scene, block):
    x = scene(10, count=block)
    result = window.estimate(np.resize(x, (window.length, 4)), LINE)
    assert "frozen" in result.warning_codes
    assert result.std_deg > 0.6 * dsp.estimate(x, LINE).std_deg


def test_coarse_samples_are_neither_fill_nor_frozen(window):
    x = np.floor(window.simulate(LINE, [dsp.Emitter(20, 0)]).view("f4")) + np.float32(0.5)
    assert window.estimate(x.view("c8"), LINE).warning_codes == ()


@pytest.mark.parametrize("array", [LINE, CIRCLE], ids=repr)
@pytest.mark.parametrize("level", [0.3, 3])
def test_a_receivers_dc_is_named_or_ignored(window, array, level):
    result = window.estimate(window.simulate(array, []) + level * (0.6 - 0.8j), array)
    assert "dc" in result.warning_codes or (array is CIRCLE and not result.detected)


@pytest.mark.parametrize("signal", dsp.SIGNALS)
@pytest.mark.parametrize(("array", "truth"), [(LINE, 0), (LINE, -33), (CIRCLE, 140)])
def test_a_noiseless_simulation_gives_its_angle_and_no_snr(window, array, truth, signal):
    x = window.simulate(array, [dsp.Emitter(truth, 200, signal)]) / np.float32(1e10)
    result = window.estimate(x, array)
    assert result.aoa_deg == pytest.approx(truth, abs=1e-3)
    assert (result.detected, result.snr_db, result.invalid_snapshots) == (True, None, 0)
    assert not {"frozen", "dc", "several_sources", "poor_fit"} & set(result.warning_codes)


@pytest.mark.parametrize("snr_db", [40, 70])
def test_a_high_snr_is_measured(window, snr_db):
    result = window.estimate(window.simulate(CIRCLE, [dsp.Emitter(50, snr_db, "qpsk")]), CIRCLE)
    assert result.snr_db == pytest.approx(snr_db, abs=0.5)


@pytest.mark.parametrize(("bandwidth", "codes"), [(0.02, ()), (0.4, ("wide_band",)), (1.0, ("wide_band",))])
def test_a_band_too_wide_for_one_wavelength(window, holds, bandwidth, codes):
    array, rng = dsp.ULA(6, 0.4), np.random.default_rng(0)
    phases = -2 * np.pi * 0.4 * np.arange(6) * np.sin(np.radians(40))
    frequencies = 1 + bandwidth * np.fft.fftfreq(window.length)[:, None]
    spectrum = np.exp(2j * np.pi * rng.random((window.length, 1)) + 1j * phases * frequencies)
    x = 10 * np.fft.ifft(spectrum, axis=0, norm="ortho") + window.simulate(array, [])
    result = window.estimate(x, array, fractional_bandwidth=bandwidth)
    assert result.warning_codes == codes
    assert holds(result, 40)


@pytest.mark.parametrize("up", [25, 45, 70])
def test_a_raised_source_is_not_blamed_on_the_array(window, up):
    result = window.estimate(window.simulate(CIRCLE, [dsp.Emitter(50, 15, elevation_deg=up)]), CIRCLE)
    assert result.warning_codes == ("elevated",)
    assert result.aoa_deg == pytest.approx(50, abs=0.5)
    assert result.elevation_deg is result.sources[0].elevation_ci95_deg is None


@pytest.mark.parametrize("array", [LINE, CIRCLE], ids=repr)
@pytest.mark.parametrize("travel", [15, 40])
def test_a_moving_source_is_one_source(window, holds, array, travel):
    emitter = dsp.Emitter(-10, 20, sweep_deg=2 * travel, sweep_period=12 * window.length)
    result = window.estimate(window.simulate(array, [emitter]), array, sources="auto")
    assert (len(result.sources), result.warning_codes) == (1, ("moving",))
    assert all(holds(result, emitter.angle_at(share * window.length)) for share in (0.1, 0.9))


def test_two_sensors_cannot_measure_their_own_error(window):
    pair = dsp.ULA(2)
    x = window.simulate(pair, [dsp.Emitter(20, 10)])
    assert window.estimate(x, pair).warning_codes == ("unknown_model_error",)
    assert window.estimate(x, pair, model_error_deg=1).warning_codes == ()


def test_a_covariance_is_not_taken_for_snapshots(scene):
    x = scene(array=dsp.ULA(8))
    with pytest.raises(ValueError, match="covariance"):
        dsp.estimate(x.T @ x.conj(), dsp.ULA(8))


@pytest.mark.parametrize(("length", "block"), [(16_000, 250), (16_000, 1000), (100_000, 4096)])
def test_a_long_window_sees_a_repeated_block(scene, length, block):
    estimator = dsp.StreamingEstimator(LINE, length)
    estimator.update(np.resize(scene(10, count=block), (length, 4)))
    assert "frozen" in estimator.estimate().warning_codes


def test_rounding_is_not_taken_for_the_noise():
    for seed in range(20):
        x = dsp.Simulator(CIRCLE, [dsp.Emitter(0, 90)], seed=seed).read(5000)
        assert dsp.estimate(x, CIRCLE).snr_db == pytest.approx(90, abs=0.5)

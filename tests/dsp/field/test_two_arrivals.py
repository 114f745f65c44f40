"""A second talker, an echo or a rival lobe never brings a confident wrong answer."""

import numpy as np
import pytest

import dsp

LINE, CIRCLE = dsp.ULA(4), dsp.UCA(5, 0.35)
ERRORS = {"gain_error_db": 0.5, "phase_error_deg": 3}
# A short window gives the batch result exactly, so the tests with many trials leave batch out.
streamed = pytest.mark.parametrize("window", ["short", "long"], indirect=True)


def angles(result):
    return sorted(source.aoa_deg for source in result.sources)


@pytest.mark.parametrize("in_turn", [False, True], ids=["together", "in turn"])
@pytest.mark.parametrize(("apart", "down_db"), [(20, 0), (35, 3), (45, 0), (70, 6)])
@pytest.mark.parametrize("array", [LINE, CIRCLE], ids=repr)
def test_two_strong_talkers_are_warned_of_or_listed(window, array, apart, down_db, in_turn):
    truths, on = [-25, apart - 25], window.length // 10
    emitters = [
        dsp.Emitter(truth, 20 - k * down_db, "tone", 0.1 if in_turn else 1, 0, 1, on, (1 + 5 * k) * on)
        for k, truth in enumerate(truths)
    ]
    x = window.simulate(array, emitters, apart)
    one, listed = window.estimate(x, array), window.estimate(x, array, sources="auto")
    assert len(one.sources) == 1
    assert min(abs(one.aoa_deg - truth) for truth in truths) < 1
    assert one.warning_codes == ("several_sources",)
    assert angles(listed) == pytest.approx(truths, abs=1)
    assert listed.warning_codes == ()


@pytest.mark.parametrize("duty", [0.05, 0.3, 0.6])
@pytest.mark.parametrize("array", [LINE, CIRCLE], ids=repr)
def test_auto_lists_a_faint_steady_source_and_a_strong_keyed_one(window, array, duty):
    emitters = [dsp.Emitter(-40, -5), dsp.Emitter(30, 25, "tone", duty, pulse_snapshots=200, pulse_start=150)]
    result = window.estimate(window.simulate(array, emitters), array, sources="auto")
    assert angles(result) == pytest.approx([-40, 30], abs=2.5)


@streamed
def test_every_source_has_its_own_snr_bearing_and_total_interval(window, holds):
    emitters, held = [dsp.Emitter(100, 20, "qpsk"), dsp.Emitter(-30, 12, "qpsk")], []
    for seed in range(20):
        x = window.simulate(CIRCLE, emitters, seed, **ERRORS)
        result = window.estimate(x, CIRCLE, sources="auto", heading_deg=300)
        for source, emitter in zip(result.sources, emitters, strict=True):
            assert source.snr_db == pytest.approx(emitter.snr_db, abs=1.5)
            assert source.bearing_deg == pytest.approx((300 + source.aoa_deg) % 360)
            assert np.ptp(source.ci95_total_deg) < 20
            held.append(holds(source, emitter.aoa_deg))
    assert np.mean(held) >= 0.85


@pytest.mark.parametrize("sources", [1, 2])
@streamed
def test_an_echo_fitted_or_not_hides_no_error(window, holds, sources):
    rng, silent = np.random.default_rng(0), []
    for seed in range(25):
        truth = rng.uniform(-180, 180)
        echo = dsp.Echo(truth + rng.uniform(30, 330), -6, rng.uniform(0, 360))
        x = window.simulate(CIRCLE, [dsp.Emitter(truth, 20, echoes=[echo])], seed, **ERRORS)
        result = window.estimate(x, CIRCLE, sources=sources)
        silent.append(not holds(result, truth) and (sources == 2 or not result.warnings))
    assert np.mean(silent) <= 0.16


@pytest.mark.parametrize("array", [LINE, CIRCLE], ids=repr)
def test_channel_errors_alone_widen_the_interval_and_bring_no_warning(scene, holds, array):
    windows = (scene(20, count=1000, seed=seed, array=array, **ERRORS) for seed in range(300))
    results = [dsp.estimate(x, array) for x in windows]
    assert np.mean([holds(result, 30) for result in results]) >= 0.92
    assert np.mean([bool(result.warnings) for result in results]) <= 0.05


def test_a_lobe_that_fits_about_as_well_is_an_alias(window, off):
    """Four sensors over half a wavelength apart, which channel errors often send to the wrong lobe."""
    array, wrong = dsp.UCA(4, 0.38), 0
    for seed, truth in enumerate(np.tile([45, 135, -45, -135], 4)):
        x = window.simulate(array, [dsp.Emitter(truth, 20, elevation_deg=20)], seed, phase_error_deg=5)
        result = window.estimate(x, array)
        assert off([result.aoa_deg, *result.aliases_deg], truth).min() < 10
        assert "aliases" in result.warning_codes
        wrong += off(result.aoa_deg, truth) > 90
    assert wrong


@pytest.mark.parametrize(("truth", "sector"), [(140, (90, -90)), (-115, (-170, -100)), (180, (120, 240))])
def test_a_line_takes_a_sector_behind_it(window, off, holds, truth, sector):
    x = window.simulate(LINE, [dsp.Emitter(truth, 10)])
    behind, front = window.estimate(x, LINE, sector_deg=sector), window.estimate(x, LINE)
    assert off(behind.aoa_deg, 180 - front.aoa_deg) < 1e-3
    assert off(behind.aoa_deg, truth) < 0.5
    assert np.ptp(behind.ci95_deg) == pytest.approx(np.ptp(front.ci95_deg), rel=0.01)
    assert holds(behind, behind.aoa_deg)
    assert behind.warning_codes == ()

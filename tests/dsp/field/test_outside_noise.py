"""Noise is no source, whether each sensor has its own or it arrives from all round."""

import numpy as np
import pytest

import dsp

LINE, CIRCLE, EIGHT = dsp.ULA(4), dsp.UCA(5, 0.35), dsp.UCA(8, 0.5)
ERRORS = {"gain_error_db": 0.5, "phase_error_deg": 3}
both_kinds = pytest.mark.parametrize("outside", ["horizon", "sky"])


@pytest.mark.parametrize(
    ("array", "elevation", "trials"), [(LINE, False, 3000), (CIRCLE, False, 2000), (CIRCLE, True, 200)]
)
def test_white_noise_is_detected_about_once_in_a_thousand_windows(scene, array, elevation, trials):
    windows = scene(None, count=256 * trials, array=array).reshape(trials, 256, -1)
    alarms = sum(dsp.estimate(x, array, elevation=elevation).detected for x in windows)
    assert alarms <= 0.001 * trials + 3 * np.sqrt(0.001 * trials)


@both_kinds
def test_noise_from_all_round_is_no_source(window, outside):
    alarms = []
    for array in (LINE, CIRCLE, dsp.UCA(5, 0.15), EIGHT):
        for seed, level in enumerate(np.linspace(-10, 20, 13)):
            noise = dsp.Noise(outside_db=level, outside=outside)
            x = window.simulate(array, [], seed, noise=noise, **ERRORS)
            alarms += [(array, level)] * window.estimate(x, array).detected
    assert len(alarms) <= 1


@both_kinds
@pytest.mark.parametrize("array", [LINE, CIRCLE, EIGHT], ids=repr)
def test_a_source_8_db_under_it_is_found(window, off, outside, array):
    noise = dsp.Noise(outside_db=8, outside=outside)
    for seed, truth in enumerate([-30, 5, 25] if array is LINE else [-150, 5, 100]):
        result = window.estimate(window.simulate(array, [dsp.Emitter(truth, 0)], seed, noise=noise), array)
        assert off(result.aoa_deg, truth) < 2.5
        assert result.warning_codes == ()


@both_kinds
@pytest.mark.parametrize(("on", "duty"), [(80, 0.02), (400, 0.45)], ids=["tag", "time slots"])
def test_it_never_displaces_a_keyed_signal(window, off, outside, on, duty):
    for seed, (array, truth, level) in enumerate([(LINE, 40, 0), (CIRCLE, -120, -10), (CIRCLE, 77, 8)]):
        keyed = dsp.Emitter(truth, 25, "tone", duty, pulse_snapshots=on, pulse_start=1100 + 300 * seed)
        x = window.simulate(array, [keyed], seed, noise=dsp.Noise(outside_db=level, outside=outside))
        result = window.estimate(x, array)
        assert off(result.aoa_deg, truth) < 1.5
        assert result.warning_codes == ()


@both_kinds
@pytest.mark.parametrize("array", [dsp.ULA(4, 0.25), dsp.ULA(4, 0.35)], ids=repr)
def test_narrow_weights_do_not_bend_it_into_a_source(window, outside, array):
    noise = dsp.Noise(outside_db=20, outside=outside)
    for seed in range(5):
        assert not window.estimate(window.simulate(array, [], seed, noise=noise), array).detected


@pytest.mark.parametrize("truth", [-57, -50, 54])
def test_it_is_not_a_second_source_at_a_lines_other_end(window, truth):
    for seed in range(3):
        x = window.simulate(LINE, [dsp.Emitter(truth, 15)], seed, noise=dsp.Noise(outside_db=5), **ERRORS)
        assert len(window.estimate(x, LINE, sources="auto").sources) == 1


def test_the_plain_method_finds_faint_sources_where_the_sky_has_no_shape():
    array, emitters = dsp.ULA(8), [dsp.Emitter(angle, -15, "gaussian") for angle in (-10, 8)]
    for seed in (0, 1, 3):
        x = dsp.Simulator(array, emitters, dsp.Noise("k"), seed=seed).read(2000)
        assert len(dsp.estimate(x, array, method="gqmle", sources=2).sources) == 2

"""The response that is fitted to captures of those antennas."""

import pickle

import numpy as np
import pytest

import dsp
from benchmarks.antennas.computed import CENTRE_HZ, Antennas
from benchmarks.antennas.tables import calibrated, counted, figures, rms, tried

TWELVE = np.arange(-180, 180, 30)


def fitted_at(antennas, angles, order=slice(None), ratio=1.0):
    captures = [antennas.hear(antennas.wave(each, ratio=ratio))[:, order] for each in angles]
    return dsp.fit_response(captures, antennas.array.at(ratio * CENTRE_HZ), angles)


def results_at(antennas, array, truths, order=slice(None), ratio=1.0, **more):
    heard = (antennas.hear(antennas.wave(each, ratio=ratio), **more)[:, order] for each in truths)
    return figures([dsp.estimate(x, array) for x in heard], np.array(truths))


@pytest.mark.parametrize("name", ["circle5-small", "circle5-mast", "car-vhf", "line4"])
@pytest.mark.parametrize(("way", "most_deg"), [("12 angles", 0.5), ("A turn", 0.8), ("A drive", 0.8)])
def test_each_way_of_calibrating(name, way, most_deg):
    # A drive on the smallest roof comes nearest to its limit, so it takes more calibrations to tell.
    found = tried(Antennas(name), way, 16 if (name, way) == ("car-vhf", "A drive") else 3, 10)
    assert found.error <= most_deg and found.held >= 0.85 and found.warned <= 0.05


@pytest.mark.parametrize("name", ["circle5-small", "circle5-large", "car-uhf"])
def test_one_angle_leaves_an_interval_that_holds(name):
    found = tried(Antennas(name), "One angle", 3, 15)
    assert found.error < 2 and found.held >= 0.85 and found.warned <= 0.15


@pytest.mark.parametrize("name", ["circle5-small", "circle8"])
def test_two_sources_30_degrees_apart_are_counted(name):
    assert counted(Antennas(name), 20) >= 0.95


@pytest.mark.parametrize("noise", [dsp.Noise("k"), dsp.Noise("impulsive")], ids=["K", "impulses"])
def test_the_robustness_stays(noise):
    antennas, truths = Antennas("circle5-large"), np.linspace(-180, 180, 80)
    ours = results_at(antennas, fitted_at(antennas, TWELVE), truths, snr_db=-10, noise=noise)
    ideal = [
        dsp.estimate(antennas.hear(wave, snr_db=-10, noise=noise), antennas.array)
        for wave in antennas.array.steering(truths)
    ]
    assert ours.error <= 1.3 * figures(ideal, truths).error


def test_plain_gains_are_kept_where_a_matrix_adds_nothing():
    array, gains = dsp.UCA(5, 0.35), np.array([1, 1j, -0.8, 1.2, -1j])
    captures = [
        dsp.Simulator(array, [dsp.Emitter(each, 10)], seed=k).read(2000) * gains
        for k, each in enumerate(TWELVE)
    ]
    (response,) = dsp.fit_response(captures, array, TWELVE).responses
    assert response.coupling is None
    assert response.gains / response.gains[0] == pytest.approx(gains, abs=0.02)


@pytest.mark.parametrize("order", [[0, 4, 3, 2, 1], [0, 2, 1, 3, 4], [3, 1, 2, 4, 0]], ids=str)
def test_swapped_cables_are_named_and_allowed_for(order):
    antennas = Antennas("car-uhf")
    antennas.recable(any_length=True)
    array = fitted_at(antennas, TWELVE, order)
    assert [order[channel] for channel in array.report.order] == [0, 1, 2, 3, 4]
    assert results_at(antennas, array, range(-170, 180, 40), order).error < 0.5


def test_a_wrong_label_and_a_silent_capture_are_left_out():
    antennas = Antennas("circle5-medium")
    captures = [antennas.hear(antennas.wave(each)) for each in TWELVE]
    captures[2], captures[7] = antennas.hear(antennas.wave(20)), antennas.hear()
    array = dsp.fit_response(captures, antennas.array, TWELVE)
    assert np.flatnonzero(~array.report.is_used).tolist() == [2, 7]
    assert array.report.rms_deg["matrix"] < 0.2 < array.report.rms_deg["none"]


def test_angles_that_were_not_covered_get_a_wider_interval():
    antennas = Antennas("car-vhf")
    array = fitted_at(antennas, [-40, -20, 0, 20, 40])
    covered, behind = (results_at(antennas, array, np.arange(-35, 36, 10) + turn) for turn in (0, 180))
    assert behind.half_width > 3 * covered.half_width and min(covered.held, behind.held) >= 0.85


def test_a_response_is_interpolated_between_frequencies_and_doubted_beyond_them():
    antennas, truths = Antennas("car-uhf"), np.arange(-175, 180, 20)
    low, high = (fitted_at(antennas, TWELVE, ratio=ratio).responses[0] for ratio in (0.9, 1.0))
    array = dsp.CalibratedArray(antennas.array, [high, low])
    on, between, beyond = (
        results_at(antennas, array.at(each * CENTRE_HZ), truths, ratio=each) for each in (1.0, 0.95, 1.1)
    )
    assert between.error < 1 and min(between.held, beyond.held) >= 0.85
    assert on.half_width < between.half_width < beyond.half_width


def test_a_fitted_array_works_wherever_an_array_does():
    array = pickle.loads(pickle.dumps(calibrated(Antennas("circle5-small"), "12 angles")))
    simulator = dsp.Simulator(array, [dsp.Emitter(100, 10)], dsp.Noise(outside_db=0), seed=0)
    stream = dsp.StreamingEstimator(array, 6000)
    for heading in np.linspace(0, 60, 30):
        stream.set_heading(heading)
        stream.update(simulator.read(200, heading))
    assert stream.estimate().bearing_deg == pytest.approx(100, abs=1.5)
    x = simulator.read(3000)
    assert (
        rms(
            [
                dsp.estimate(x, array, method=each).aoa_deg - 100
                for each in ("mt-gqmle", "gqmle", "mt-refined")
            ]
        )
        < 1
    )
    assert dsp.estimate(x, array, elevation=True).aoa_deg == pytest.approx(100, abs=1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda captures: (captures[:3], TWELVE), "3 captures and 12 angles"),
        (lambda captures: (captures, TWELVE * np.nan), "finite"),
        (lambda captures: ([x[:20] for x in captures], TWELVE), "64 usable snapshots"),
        (lambda captures: ([x * [1, 1, 0, 1, 1] for x in captures], TWELVE), "sensor 2"),
        (lambda captures: (captures, TWELVE[[3, 9, 0, 6, 11, 1, 7, 4, 10, 2, 8, 5]]), "no response explains"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(change, cause):
    antennas = Antennas("circle5-large")
    captures, angles = change([antennas.hear(antennas.wave(each), snapshots=500) for each in TWELVE])
    with pytest.raises(ValueError, match=cause):
        dsp.fit_response(captures, antennas.array, angles)

"""Every estimator takes the response from one place, so a coupled array works as an ideal one does."""

import numpy as np
import pytest

import dsp
from dsp._arrays.geometry import CoupledArray
from dsp._kernels.response import Coordinates, respond, trace_paths

CIRCLE = dsp.UCA.from_metres(6, 0.24, 433.92e6)
TALL = dsp.PlanarArray(np.column_stack([CIRCLE.positions, [0, 0.3, -0.2, 0.4, 0.1, -0.3]]))


def coupled(ideal):
    """With gains of up to ±4 dB, cables of any length, and coupling strong enough to ruin a bearing."""
    rng, p = np.random.default_rng(0), ideal.sensors
    gains = 10 ** (rng.uniform(-4, 4, p) / 20) * np.exp(2j * np.pi * rng.random(p))
    return CoupledArray(ideal, gains[:, None] * (np.eye(p) + 0.12 * rng.standard_normal((p, p, 2)) @ [1, 1j]))


def slopes(function, at, step=1e-4):
    return np.array(
        [(function(at + each) - function(at - each)) / (2 * step) for each in step * np.eye(len(at))]
    )


@pytest.mark.parametrize("is_coupled", [False, True])
@pytest.mark.parametrize(
    ("ideal", "coordinates", "degrees"),
    [
        (dsp.ULA(5), Coordinates.SINE, lambda s: np.degrees([np.arcsin(s[0]), 0])),
        (TALL, Coordinates.AZIMUTH, lambda a: np.degrees([a[0], 0])),
        (CIRCLE, Coordinates.FLAT, lambda a: np.degrees([a[0], np.arccos(a[1])])),
        (TALL, Coordinates.SOLID, np.degrees),
    ],
)
def test_the_kernel_gives_the_beams_and_their_derivatives(ideal, coordinates, degrees, is_coupled):
    response = (coupled(ideal) if is_coupled else ideal)._response
    at, model = np.array([0.4, 0.7][: 1 + (coordinates >= Coordinates.FLAT)]), response.model(coordinates)

    def beam(direction):
        return response.beams(*degrees(direction))

    (steering,), (first,), (second,) = respond(model, at[None].copy())
    assert np.vdot(steering, steering) == pytest.approx(ideal.sensors)
    np.testing.assert_allclose(steering, beam(at), atol=1e-12)
    np.testing.assert_allclose(first, slopes(beam, at), atol=1e-5)
    np.testing.assert_allclose(second, slopes(lambda each: slopes(beam, each), at), atol=1e-4)
    (phases,), (rates,) = trace_paths(model, at[None].copy())
    np.testing.assert_allclose(np.exp(1j * phases), ideal._response.beams(*degrees(at)), atol=1e-12)
    np.testing.assert_allclose(
        rates, slopes(lambda each: trace_paths(model, each[None]).phases[0], at), atol=1e-6
    )


@pytest.mark.parametrize("array", [TALL, coupled(TALL)], ids=["ideal", "coupled"])
def test_diffuse_noise_is_the_mean_of_waves_from_all_round(array):
    sines, shares = np.polynomial.legendre.leggauss(24)
    rings = [array.steering(np.arange(0, 360, 10), np.degrees(np.arcsin(each))) for each in (0, *sines)]
    horizon, *others = [ring.T @ ring.conj() / len(ring) for ring in rings]
    if array is TALL:  # On the horizon, a sensor's height changes nothing.
        np.testing.assert_allclose(horizon.imag, 0, atol=1e-12)
    np.testing.assert_allclose(
        array._response.diffuse(), [horizon, np.tensordot(shares / 2, others, 1)], atol=1e-9
    )


@pytest.mark.parametrize("ideal", [dsp.ULA(4), CIRCLE], ids=repr)
@pytest.mark.parametrize(("snr_db", "noise"), [(20, "gaussian"), (-5, "gaussian"), (-10, "k")])
def test_one_source_meets_the_theory_with_no_warning(score, ideal, snr_db, noise):
    array, emitter = coupled(ideal), dsp.Emitter(25, snr_db, "gaussian")
    windows = (
        dsp.Simulator(array, [emitter], dsp.Noise(noise), seed=0).read(100 * 2000).reshape(100, 2000, -1)
    )
    results = [dsp.estimate(x, array) for x in windows]
    rmse, coverage = score(results, 25)
    omega = np.median([each.omega for each in results])
    assert rmse == pytest.approx(
        dsp.theory.angle_mse_deg2(array, emitter, dsp.Noise(noise), 2000, omega) ** 0.5, rel=0.25
    )
    assert coverage >= 0.89
    assert np.mean([bool(each.warnings) for each in results]) <= 0.03


@pytest.mark.parametrize(
    "options", [{}, {"omega": 30.0}, {"method": "mt-refined"}, {"method": "mt-music"}], ids=str
)
def test_two_raised_sources(window, options):
    array, truths = coupled(TALL), [(60, 30), (-100, -20)]
    emitters = [dsp.Emitter(angle, 9 + up / 10, "qpsk", elevation_deg=up) for angle, up in truths]
    result = window.estimate(
        window.simulate(array, emitters), array, elevation=True, sources="auto", **options
    )
    np.testing.assert_allclose(
        sorted((each.aoa_deg, each.elevation_deg) for each in result.sources), sorted(truths), atol=0.5
    )
    assert result.warning_codes == ()


@pytest.mark.parametrize("outside", ["horizon", "sky"])
def test_diffuse_noise_is_no_source_and_hides_none(window, outside):
    array, noise = coupled(CIRCLE), dsp.Noise(outside_db=8, outside=outside)
    assert not window.estimate(window.simulate(array, [], noise=noise), array).detected
    result = window.estimate(window.simulate(array, [dsp.Emitter(-120, 3)], noise=noise), array)
    assert (result.aoa_deg, result.warning_codes) == (pytest.approx(-120, abs=2), ())


def test_a_turn_and_a_scan():
    array, headings = coupled(CIRCLE), np.linspace(0, 60, 10_000)
    x, stream = (
        dsp.Simulator(array, [dsp.Emitter(100, 5)], seed=0).read(10_000, headings),
        dsp.StreamingEstimator(array, 10_000),
    )
    for start in range(0, len(x), 500):
        stream.set_heading(headings[start])
        stream.update(x[start : start + 500])
    assert stream.estimate().bearing_deg == pytest.approx(100, abs=0.5)

    scanner = dsp.Scanner(array, 48e3)
    scanner.update(
        dsp.BandSimulator(array, 48e3, [dsp.Transmitter(9e3, 40, start_s=0.2)], seed=0).read(24_000)
    )
    scanner.finish()
    assert [each.result.aoa_deg for each in scanner.collect()] == [pytest.approx(40, abs=0.5)]

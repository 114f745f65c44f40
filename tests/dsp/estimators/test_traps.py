"""Input on which the paper's estimator, as printed, goes wrong."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import dsp

ULA = dsp.ULA(4)


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("omega", [None, 2.0])
def test_zeros_and_non_finite_snapshots_are_left_out(scene, omega):
    x = scene(-15, "k")
    x[::10], x[1::100, 2], x[2::100, 0] = 0, np.nan, complex(0, -np.inf)
    clean = x[np.isfinite(x).all(axis=1) & x.any(axis=1)]
    result = dsp.estimate(x, ULA, omega=omega)
    assert result.aoa_deg == dsp.estimate(clean, ULA, omega=omega).aoa_deg
    assert (result.snapshots, result.invalid_snapshots) == (4400, 600)
    assert warned(result, "600 of 5000")


def test_a_fixed_omega_far_below_the_data_is_flagged(scene):
    result = dsp.estimate(1e4 * scene(), ULA, omega=2.0)
    assert not result.detected
    assert warned(result, "Raise omega")


@pytest.mark.parametrize("signal", ["bpsk", "gaussian"])
def test_a_pulsed_interferer(score, signal):
    emitters = [dsp.Emitter(30, 0), dsp.Emitter(-40, 25, signal, duty=0.05)]
    windows = [dsp.Simulator(ULA, emitters, seed=seed).read(5000) for seed in range(100)]
    for bursts in ("auto", "interference"):
        results = [dsp.estimate(x, ULA, bursts=bursts) for x in windows]
        assert score(results, 30)[0] < 0.125
        assert all(
            warned(result, "bursts from -4") or warned(result, "bursts from -39") for result in results
        )
    assert score([dsp.estimate(x, ULA, bursts="signal") for x in windows], -40)[0] < 0.5


def test_wanted_bursts_are_used_when_nothing_is_steady(score):
    windows = [dsp.Simulator(ULA, [dsp.Emitter(30, 15, duty=0.02)], seed=s).read(5000) for s in range(300)]
    assert score([dsp.estimate(x, ULA) for x in windows], 30)[0] < 0.16
    assert sum(dsp.estimate(x, ULA, bursts="interference").detected for x in windows) <= 6


def test_two_steady_sources_are_named_as_such_and_not_bursts():
    for seed in range(20):
        result = dsp.estimate(
            dsp.Simulator(ULA, [dsp.Emitter(30), dsp.Emitter(-40)], seed=seed).read(5000), ULA
        )
        assert warned(result, "Another source")
        assert not warned(result, "bursts")


@pytest.mark.parametrize("angle", [80, 88, 90, -90])
def test_endfire(scene, score, angle):
    array = dsp.ULA(4, 0.4)
    results = [dsp.estimate(scene(0, angle=angle, array=array, seed=seed), array) for seed in range(200)]
    assert score(results, angle)[1] >= 0.92
    assert all(-90 <= r.ci95_deg[0] <= r.aoa_deg <= r.ci95_deg[1] <= 90 and r.std_deg < 10 for r in results)


def test_at_half_a_wavelength_the_two_endfires_are_aliases(scene):
    result = dsp.estimate(scene(angle=90), ULA)
    assert abs(result.aoa_deg) > 85
    assert result.aliases_deg == (-90 * np.sign(result.aoa_deg),)


def test_wide_spacing_reports_the_alias_nearest_boresight_or_in_the_sector(scene):
    array = dsp.ULA(4, 1.0)
    x, alias = scene(10, angle=50, array=array), np.degrees(np.arcsin(np.sin(np.radians(50)) - 1))
    free, confined = dsp.estimate(x, array), dsp.estimate(x, array, sector_deg=(20, 80))
    assert (free.aoa_deg, *free.aliases_deg) == pytest.approx((alias, 50), abs=0.1)
    assert (confined.aoa_deg, *confined.aliases_deg) == pytest.approx((50, alias), abs=0.1)
    assert warned(free, "cannot tell")
    assert not confined.warnings
    assert dsp.estimate(x, array, sector_deg=(-10, 90)).aoa_deg == pytest.approx(50, abs=0.1)


def test_a_source_outside_the_sector_is_flagged(scene):
    result = dsp.estimate(scene(), ULA, sector_deg=(0, 25))
    assert result.aoa_deg == pytest.approx(25)
    assert warned(result, "edge of the sector")


def test_the_total_interval_holds_under_phase_errors_and_is_not_wider_without(scene):
    rng, held, widened = np.random.default_rng(0), 0, 0
    for seed in range(300):
        x = scene(10, count=2000, seed=seed)
        ideal, real = dsp.estimate(x, ULA), dsp.estimate(x * np.exp(1j * rng.normal(0, 0.1, 4)), ULA)
        widened += np.ptp(ideal.ci95_total_deg) > 1.01 * np.ptp(ideal.ci95_deg)
        held += real.ci95_total_deg[0] <= 30 <= real.ci95_total_deg[1]
    assert 0.91 <= held / 300 <= 0.98
    assert widened <= 9


def test_a_known_error_floor_widens_only_the_total_interval(scene):
    result = dsp.estimate(scene(20), ULA, model_error_deg=1.0)
    assert result.ci95_total_deg == pytest.approx((30 - 1.96, 30 + 1.96), abs=0.05)
    assert np.ptp(result.ci95_deg) < 0.1


@pytest.mark.parametrize("snr_db", [-10, 0, 30])
def test_a_moving_source_stays_detected_and_its_interval_grows(snr_db):
    emitter = dsp.Emitter(0, snr_db, sweep_deg=20, sweep_period=40_000)
    result = dsp.estimate(dsp.Simulator(ULA, [emitter], seed=1).read(5000), ULA)
    assert result.detected
    assert result.ci95_deg[0] < emitter.angle_at(2500) < result.ci95_deg[1]
    assert result.dependence > 5


def test_noiseless_data():
    result = dsp.estimate(np.tile(ULA.steering(12.5), (1000, 1)), ULA)
    assert result.aoa_deg == pytest.approx(12.5, abs=1e-3)
    assert result.detected
    assert result.fit == pytest.approx(1)


TALL = dsp.PlanarArray([(0, 0, 0), (0.3, 0, 0.1), (0, 0.4, -0.2), (-0.2, -0.1, 0.3)])
SEARCHES = [(array, {}) for array in (dsp.ULA(2), ULA, dsp.ULA(6, 1.3), dsp.UCA(4, 0.3), TALL)]
SEARCHES += [(array, {"elevation": True}) for array in (dsp.UCA(3, 0.2), dsp.UCA(6, 1.1), TALL)]
SEARCHES += [(ULA, {"sector_deg": (100, -120)}), (TALL, {"elevation": True, "sector_deg": (-20, 70)})]


@settings(derandomize=True, max_examples=500, deadline=None, database=None)
@given(
    arrays(np.complex64, st.tuples(st.integers(0, 40), st.just(6))),
    st.sampled_from(
        [{"omega": 1.0}, {"bursts": "interference"}, {"fractional_bandwidth": 0.5}]
        + [{"method": name} for name in dsp.METHODS]
    ),
    st.sampled_from([1, 3, "auto"]),
    st.sampled_from(SEARCHES),
)
def test_any_numbers_give_a_sound_result_or_not_enough_data(x, options, sources, search):
    array, where = search
    sources = sources if sources == "auto" else min(sources, array.sensors - 1)
    try:
        result = dsp.estimate(x[:, : array.sensors], array, sources=sources, **options, **where)
    except dsp.NotEnoughData:
        return
    json.dumps(result.to_dict(), allow_nan=False)
    assert 0 <= result.fit <= 1
    assert (result.elevation_deg is not None) == ("elevation" in where)
    for each in () if result.method.endswith(("music", "capon")) else (result, *result.sources):
        assert each.ci95_total_deg[0] <= each.aoa_deg <= each.ci95_total_deg[1]
        assert 0 <= each.mse_deg2 < np.inf
        if "elevation" in where:
            low, high = each.elevation_ci95_total_deg
            assert -90 <= low <= each.elevation_deg <= high <= 90

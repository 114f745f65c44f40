"""Azimuth and elevation together."""

import numpy as np
import pytest

import dsp

CIRCLE, EIGHT = dsp.UCA(5, 0.35), dsp.UCA(8, 0.5)
TALL = dsp.PlanarArray(np.column_stack([dsp.UCA(6, 0.3).positions, [0.2, -0.2] * 3]))


def crlb_deg(array, emitter, snapshots):
    """Of (azimuth, elevation), from the Fisher information of a Gaussian signal in Gaussian noise."""

    def covariance(angle, up, power, noise):
        a = array.steering(angle, up)
        return power * np.outer(a, a.conj()) + noise * np.eye(array.sensors)

    at = np.array([emitter.aoa_deg, emitter.elevation_deg, 10 ** (emitter.snr_db / 10), 1])
    slopes = [(covariance(*at + step) - covariance(*at - step)) / 2e-4 for step in 1e-4 * np.eye(4)]
    whitened = np.linalg.inv(covariance(*at)) @ slopes
    return np.sqrt(
        np.linalg.inv(snapshots * np.einsum("aij,bji->ab", whitened, whitened).real).diagonal()[:2]
    )


def trials(emitter, count, noise="gaussian", **options):
    """The RMS errors, and how often each interval holds, as (azimuth, elevation)."""
    windows = dsp.Simulator(CIRCLE, [emitter], dsp.Noise(noise), seed=0).read(1000 * count)
    results = [dsp.estimate(x, CIRCLE, elevation=True, **options) for x in np.split(windows, count)]
    truth = np.array([emitter.aoa_deg, emitter.elevation_deg])
    errors = np.array([(each.aoa_deg, each.elevation_deg) for each in results]) - truth
    bounds = np.array([(each.ci95_deg, each.elevation_ci95_deg) for each in results])
    return np.sqrt((errors**2).mean(axis=0)), ((bounds[..., 0] <= truth) & (truth <= bounds[..., 1])).mean(0)


@pytest.mark.parametrize("up", [20, 45, 70])
def test_it_nears_the_crlb_in_gaussian_noise(up):
    emitter = dsp.Emitter(50, 5, "gaussian", elevation_deg=up)
    rmse, coverage = trials(emitter, 120)
    assert (rmse <= 1.2 * crlb_deg(CIRCLE, emitter, 1000)).all()
    assert (coverage >= 0.9).all()


def test_the_theory_gives_a_raised_sources_bound_in_azimuth():
    emitter = dsp.Emitter(50, 5, elevation_deg=60)
    assert dsp.theory.crlb_deg2(CIRCLE, emitter, 1000) == pytest.approx(
        crlb_deg(CIRCLE, emitter, 1000)[0] ** 2
    )


def test_it_is_robust_in_k_noise():
    emitter = dsp.Emitter(50, -10, elevation_deg=45)
    rmse, coverage = trials(emitter, 60, "k")
    assert (rmse < trials(emitter, 30, "k", method="gqmle")[0] / 2).all()
    assert (coverage >= 0.88).all()


@pytest.mark.parametrize("options", [{"method": name} for name in dsp.METHODS] + [{"omega": 30.0}], ids=str)
@pytest.mark.parametrize("count", [1, 2])
def test_every_method_finds_one_raised_source_or_two(window, options, count):
    truths = [(60, 30), (-100, 55)][:count]
    emitters = [dsp.Emitter(angle, 12 - up / 10, "qpsk", elevation_deg=up) for angle, up in truths]
    x = window.simulate(EIGHT, emitters, noise=dsp.Noise("k"))
    result = window.estimate(x, EIGHT, elevation=True, sources="auto", **options)
    np.testing.assert_allclose(
        [(each.aoa_deg, each.elevation_deg) for each in result.sources], truths, atol=0.5
    )
    assert (result.elevation_deg, result.warning_codes) == (result.sources[0].elevation_deg, ())
    for source in result.sources:
        if result.method.endswith(("music", "capon")):
            assert source.elevation_ci95_deg is None
        else:
            (low, high), (lowest, highest) = source.elevation_ci95_deg, source.elevation_ci95_total_deg
            assert lowest - 1e-9 <= low < source.elevation_deg < high <= highest + 1e-9 < lowest + 2


@pytest.mark.parametrize("up", [-60, -15, 0, 35, 80])
def test_an_array_with_height_tells_below_from_above(window, up):
    x = window.simulate(TALL, [dsp.Emitter(-130, 15, elevation_deg=up)])
    result = window.estimate(x, TALL, elevation=True)
    assert (result.aoa_deg, result.elevation_deg) == pytest.approx((-130, up), abs=0.5)
    assert result.warning_codes == ()


@pytest.mark.parametrize(("up", "codes"), [(0, ("near_horizon",)), (2, ("near_horizon",)), (-40, ())])
def test_a_flat_array_reports_the_upper_half_and_is_unsure_near_the_horizon(window, up, codes):
    result = window.estimate(
        window.simulate(CIRCLE, [dsp.Emitter(50, 5, elevation_deg=up)]), CIRCLE, elevation=True
    )
    low, high = result.elevation_ci95_total_deg
    assert low <= abs(up) <= high < low + 10
    assert result.warning_codes == codes


@pytest.mark.parametrize("array", [CIRCLE, TALL], ids=["flat", "tall"])
def test_the_total_intervals_hold_under_channel_errors(holds, array):
    held = []
    for seed in range(50):
        emitters = [dsp.Emitter(50, 20, elevation_deg=40)]
        x = dsp.Simulator(array, emitters, seed=seed, gain_error_db=0.5, phase_error_deg=3).read(500)
        result = dsp.estimate(x, array, elevation=True)
        low, high = result.elevation_ci95_total_deg
        held.append((holds(result, 50), low <= 40 <= high))
    assert (np.mean(held, axis=0) >= 0.88).all()


@pytest.mark.parametrize(
    "array", [dsp.ULA(4), dsp.PlanarArray([(0, 0, 0), (0.2, 0.2, 0.1), (0.6, 0.6, 0.3)])]
)
def test_a_line_is_refused(array):
    with pytest.raises(ValueError, match="not all on one line"):
        dsp.StreamingEstimator(array, elevation=True)

"""Circular and arbitrary arrays, sectors and headings."""

import numpy as np
import pytest

import dsp

UCA = dsp.UCA(5, 0.4)
ODD = dsp.PlanarArray([(0, 0), (0.4, 0.1), (0.1, 0.5), (-0.35, 0.2), (-0.1, -0.45), (0.3, -0.3)])


def test_the_conventions():
    assert dsp.UCA(4, 2.0).positions == pytest.approx(np.array([(2, 0), (0, -2), (-2, 0), (0, 2)]))
    assert dsp.ULA(3).steering(30) == pytest.approx([1, -1j, -1])
    assert dsp.PlanarArray([(0, 0), (0.25, 0), (0, 0.25)]).steering([0, 90]) == pytest.approx(
        np.array([[1, 1j, 1], [1, 1, -1j]])
    )
    assert dsp.UCA.from_metres(5, 0.04, 3400, speed=340).radius == pytest.approx(0.4)
    assert dsp.ULA.from_metres(4, 0.15, 1e9).spacing == pytest.approx(0.50035, abs=1e-5)
    assert dsp.PlanarArray.from_metres(2 * ODD.positions, 1, speed=2) == ODD


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: dsp.ULA(1), "sensors"),
        (lambda: dsp.ULA(4.5), "sensors"),
        (lambda: dsp.ULA(4, -1), "spacing"),
        (lambda: dsp.UCA.from_metres(5, 300, 433e6), "check its unit"),
        (lambda: dsp.PlanarArray([(0, 0), (1, 1), (0, 0)]), "same point"),
        (lambda: dsp.PlanarArray([(0, 0), (1,)]), "pair"),
        (lambda: dsp.PlanarArray([(0, 0), (1, np.nan)]), "finite"),
    ],
)
def test_a_bad_geometry_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize("angle", [-179.9, -54, 18, 90, 180])
def test_a_uca_nears_the_bound_and_its_intervals_hold(scene, score, angle):
    def results(noise):
        windows = (scene(0, noise, 1000, seed, angle, UCA, "gaussian") for seed in range(400))
        return [dsp.estimate(x, UCA) for x in windows]

    # The stochastic bound at 0 dB: (1 + 1/p) / (2N·Σ(dφ/dθ)²).
    bound = np.degrees(np.sqrt((1 + 1 / 5) / (2 * 1000 * 5 * (2 * np.pi * 0.4) ** 2 / 2)))
    gaussian = results("gaussian")
    assert score(gaussian, angle)[0] <= 1.15 * bound
    assert all(-180 < result.aoa_deg <= 180 and not result.aliases_deg for result in gaussian)
    assert 0.92 <= score(results("k"), angle)[1] <= 0.98


@pytest.mark.parametrize("method", dsp.METHODS)
@pytest.mark.parametrize("array", [UCA, ODD], ids=["uca", "odd"])
def test_every_method_all_round_in_batch_and_streaming(scene, score, array, method):
    for angle in (-179.99, -100, 7, 135):
        x, stream = (
            scene(5, "k", 9000, angle=angle, array=array),
            dsp.StreamingEstimator(array, 9000, method=method),
        )
        stream.update(x)
        assert score([dsp.estimate(x, array, method=method), stream.estimate()], angle)[0] < 0.25


def test_a_sector_across_the_wrap_and_a_heading():
    x = dsp.Simulator(UCA, [dsp.Emitter(-170, 0), dsp.Emitter(20, 0.5)], seed=0).read(5000)
    assert dsp.estimate(x, UCA).aoa_deg == pytest.approx(20, abs=5)
    for sector in ((150, -150), (150, 210)):
        result = dsp.estimate(x, UCA, sector_deg=sector, heading_deg=100)
        assert result.aoa_deg == pytest.approx(-170, abs=8)  # The other source pulls through a sidelobe.
        assert result.bearing_deg == pytest.approx(result.aoa_deg + 460)


def test_a_line_given_as_positions_has_a_mirror_alias(scene):
    line = dsp.PlanarArray([(0, 0), (0, 0.4), (0, 1.1), (0, 1.5)])
    x = scene(10, angle=140, array=line)
    free, behind = dsp.estimate(x, line), dsp.estimate(x, line, sector_deg=(90, -90))
    assert (free.aoa_deg, *free.aliases_deg) == pytest.approx((40, 140), abs=0.2)
    assert (behind.aoa_deg, *behind.aliases_deg) == pytest.approx((140, 40), abs=0.2)


def test_a_subclass_may_not_change_the_response_behind_the_estimators_back(scene):
    class Turned(dsp.ULA):
        def steering(self, angle_deg):
            return super().steering(np.asarray(angle_deg) - 10)

    class Centred(dsp.ULA):
        def steering(self, angle_deg):
            wave = super().steering(angle_deg)
            return wave / wave[..., 2:3]

    for use in (lambda array: dsp.estimate(scene(), array), dsp.StreamingEstimator):
        with pytest.raises(ValueError, match="overrides steering"):
            use(Turned(4))
    assert dsp.estimate(scene(), Centred(4)) == dsp.estimate(scene(), dsp.ULA(4))

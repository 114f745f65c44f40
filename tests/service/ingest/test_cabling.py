"""The manual's cabling checks pass on the right order of cables, and on no other."""

import itertools

import pytest

import dsp


@pytest.mark.parametrize(
    ("array", "angles_deg", "within_deg"),
    [
        (dsp.UCA(5, 0.15), (0, 45, 90), 10),
        (dsp.UCA(5, 0.29), (0, 45, 90), 10),
        (dsp.ULA(4, 0.49), (30, 60), 5),
    ],
)
def test_only_the_right_cabling_passes(array, angles_deg, within_deg, kernels):
    heard = {each: dsp.Simulator(array, [dsp.Emitter(each, 15)], seed=0).read(300) for each in angles_deg}
    passing = [
        order
        for order in itertools.permutations(range(array.sensors))
        if all(
            abs(dsp.estimate(x[:, order], array).aoa_deg - angle) < within_deg for angle, x in heard.items()
        )
    ]
    assert passing == [tuple(range(array.sensors))]

"""The rules of detection and of the choice of ω, on scenes whose answers are known."""

import numpy as np
import pytest

import dsp
from dsp._arrays.manifold import manifold_for
from dsp._estimators.detection import initial_peaks
from dsp._estimators.omega import Trials, choose_omega
from dsp._estimators.sweep import Sweep
from dsp._windows.summary import summarise

CIRCLE = dsp.UCA(6, 0.35)
STEADY, BURSTS = dsp.Emitter(-60, -3), dsp.Emitter(70, 25, duty=0.02)


def swept(emitters, **noise):
    errors = {"gain_error_db": 0.2, "phase_error_deg": 1}
    x = dsp.Simulator(CIRCLE, emitters, dsp.Noise(**noise), seed=1, **errors).read(3000)
    return Sweep(summarise(x, None), manifold_for(CIRCLE, None))


@pytest.mark.parametrize(
    ("emitters", "noise", "is_detected", "suggests_more", "has_diffuse"),
    [
        ([], {"kind": "k"}, False, False, False),
        ([], {"outside_db": 5}, False, False, True),
        ([dsp.Emitter(70, 10)], {}, True, False, False),
        ([dsp.Emitter(70, 3)], {"outside_db": 5, "outside": "sky"}, True, False, True),
        ([dsp.Emitter(70, 10), dsp.Emitter(-60, 3)], {}, True, True, False),
        ([dsp.Emitter(70, 10, echoes=[dsp.Echo(-60)])], {}, True, False, False),
    ],
)
def test_what_the_first_weighting_shows(emitters, noise, is_detected, suggests_more, has_diffuse):
    first = initial_peaks(swept(emitters, **noise), 1.0, "auto").first
    assert (first.is_detected, first.suggests_more, first.has_diffuse) == (
        is_detected,
        suggests_more,
        has_diffuse,
    )


@pytest.mark.parametrize(
    ("emitters", "bursts", "angle"),
    [
        ([STEADY, BURSTS], "auto", -60),
        ([STEADY, BURSTS], "signal", 70),
        ([BURSTS], "auto", 70),
        ([BURSTS], "interference", None),
    ],
)
def test_bursts_come_first_if_they_are_wanted_or_alone(emitters, bursts, angle):
    first, _, rejects_first = initial_peaks(swept(emitters), 1.0, bursts)
    assert rejects_first == (angle != 70)
    assert (np.degrees(first.direction) == pytest.approx(angle, abs=2)) if angle else not first.is_detected


@pytest.mark.parametrize("seed", range(5))
def test_the_choice_is_the_least_penalised_mse_of_the_eligible_widths(seed):
    sweep, rng = swept([dsp.Emitter(70, -15)], kind="k"), np.random.default_rng(seed)
    shape, candidates = (len(sweep.significances), 2), sweep.candidates
    variances, errors = rng.uniform(1, 2, shape), rng.uniform(0, 0.4, shape)
    choice = choose_omega(sweep, Trials(np.zeros(shape), variances, errors), 2.0, "auto")
    margins = 1 - 2 * np.sqrt(2) * errors
    is_eligible = (
        (margins > 0).all(1)
        & np.greater(sweep.significances, 2 * sweep.threshold)
        & (candidates.effective >= 60)
    )
    assert choice.curve.eligible == np.flatnonzero(is_eligible).tolist() != list(range(shape[0]))
    assert choice.best == np.where(is_eligible, (variances / margins**2).sum(axis=1), np.inf).argmin()

"""The MT-GQMLE of one source, for every candidate width or for a fixed one (Todros and Hero, section 5.2).

    weights       u = exp(−‖x‖²/ω²)
    estimate      θ̂ = argmax aᴴ(θ)·C·a(θ), with C = Σu·xxᴴ
    variance      G/F², with G = Σα²u² and F = −Σβu; α and β are the θ-derivatives of |aᴴx|²

`Sweep` works these out for every candidate ω, and `fit_adaptive` takes the one with the least variance.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import Manifold
from dsp._estimators.solution import Arrival, OmegaCurve, Solution, Weighting
from dsp._estimators.subspace import Subspace, arrivals, with_drift
from dsp._kernels.peak import slopes
from dsp._kernels.scores import NEAR, Binning, Scale, project, score_candidates, weighted_scores
from dsp._kernels.selection import Rules, Trials, choose, dependence
from dsp._kernels.weighting import WIDE, evidence, weigh, weigh_parts
from dsp._windows.summary import Summary

WIDEST_STEADY = -WIDE - 1
"""The candidate that keeps most snapshots, and no impulses."""

_DEPENDENCE_SLACK = 1.5  # Two measurements of one dependence differ by up to this.


class Sweep:
    """Every candidate's MT covariance, peak, evidence of a source and variance."""

    def __init__(self, summary: Summary, manifold: Manifold) -> None:
        self.summary, self.manifold = summary, manifold
        self.candidates = candidates = weigh(summary.counts, summary.energies, summary.sums)
        self.peaks = manifold.peaks(candidates.covariances)
        self.scored = score_candidates(
            summary.floats,
            Binning(summary.codes, summary.places, summary.counts),
            candidates.weights,
            candidates.moments,
            self.peaks,
            manifold.axes,
            Scale(manifold.period, manifold.phase_rate, manifold.threshold),
        )

    def weighting(self, k: int) -> Weighting:
        omegas, weights, effective, moments, covariances = self.candidates
        return Weighting(omegas.item(k), effective.item(k), covariances[k], moments.item(k, 0), weights[k])

    def sequence(self, candidate: int, direction: float) -> NDArray[np.float64]:
        """u·α for each snapshot of the sample."""
        summary, scores, offset = self.summary, self.scored.scores, direction - self.scored.direction
        if abs(offset) * self.manifold.phase_rate > NEAR:
            scores, offset = project(summary.floats, self.manifold.axes, direction), 0.0
        weights = self.candidates.weights[candidate]
        return weighted_scores(scores, offset, summary.codes, summary.places, weights)

    def noise_dependence(self) -> float:
        """The short-range dependence, under weights too even for a few snapshots to hide it."""
        sequence = self.sequence(WIDEST_STEADY, self.scored.direction)
        return dependence(sequence[: self.summary.ordered]).short_range


def fit_adaptive(sweep: Sweep, bursts: str) -> Solution:
    """Choose ω. If the chosen weights show more dependence than the guards allowed for, choose again."""
    manifold, candidates, scored = sweep.manifold, sweep.candidates, sweep.scored
    directions, allowed_for = sweep.peaks.directions[:, None], sweep.noise_dependence()
    trials = Trials(
        directions, scored.variances, scored.curvature_errors, scored.evidences, candidates.effective
    )
    rules = Rules(manifold.threshold, manifold.period, bursts == "signal", bursts == "interference")
    for _ in range(2):
        best, widest, burst, ranks = choose(trials, rules, allowed_for)
        arrival = _arrival(sweep, best, allowed_for)
        if arrival.short_dependence <= _DEPENDENCE_SLACK * allowed_for:
            break
        allowed_for = arrival.short_dependence
    weighting = sweep.weighting(best)
    return Solution(
        arrivals=[arrival],
        detected=scored.evidences.item(best) > manifold.threshold * allowed_for,
        weighting=weighting,
        for_powers=weighting if widest == best else sweep.weighting(widest),
        curve=OmegaCurve(candidates.omegas, directions, scored.variances, candidates.effective, ranks),
        burst_direction=directions.item(burst) if burst >= 0 else None,
    )


def _arrival(sweep: Sweep, chosen: int, noise_dependence: float) -> Arrival:
    summary, scored = sweep.summary, sweep.scored
    direction, curvature = sweep.peaks.directions.item(chosen), sweep.peaks.curvatures.item(chosen)
    sequence = sweep.sequence(chosen, direction)
    variance, curvature_error = scored.variances.item(chosen), scored.curvature_errors.item(chosen)
    if curvature_error == math.inf and curvature:  # The sweep passed it over.
        variance = float(sequence**2 @ summary.multiplicities()) / curvature**2
    whole, short = dependence(sequence[: summary.ordered])
    if whole == 1:
        whole = short = noise_dependence
    arrival = Arrival(direction, variance, whole, short, curvature_error)
    if summary.parts is None or not curvature:
        return arrival
    by_part = weigh_parts(*summary.parts, summary.places, sweep.candidates.weights[chosen])
    return with_drift(arrival, slopes(by_part, sweep.manifold.axes, direction) / curvature)


def fit_fixed(sweep: Sweep, curve: OmegaCurve) -> Solution:
    """The paper's formulas in float64, for the summary's fixed ω. Without one, the bins add up to ω = ∞."""
    summary, manifold = sweep.summary, sweep.manifold
    weighting = Weighting.exact(summary.fixed) if summary.fixed else sweep.weighting(-1)
    second, third = summary.fixed.moments[2:] if summary.fixed else sweep.candidates.moments[-1]
    peak = manifold.peaks(weighting.covariance[None])
    (arrival,) = arrivals(summary, Subspace(manifold, peak.directions), weighting)
    found = evidence(peak.excesses.item() / manifold.sensors, second, third, manifold.sensors)
    detected = found > manifold.threshold * max(arrival.short_dependence, sweep.noise_dependence())
    return Solution([arrival], detected, weighting, weighting, curve)

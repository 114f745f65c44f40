"""The MT-GQMLE of one source, for every candidate width (Todros and Hero, section 5.2).

    weights       u = exp(−‖x‖²/ω²)
    estimate      θ̂ = argmax aᴴ(θ)·C·a(θ), with C = Σu·xxᴴ
    variance      G/F², with G = Σα²u² and F = −Σβu; α and β are the θ-derivatives of |aᴴx|²

The sweep has θ̂ and F. G takes a pass over the sample, so α and β are worked out at one candidate's
direction, and carried to each nearby one's by α + β·δ.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dsp._estimators.dependence import Dependence, dependence_of, with_drift
from dsp._estimators.omega import Trials, choose_omega
from dsp._estimators.solution import Arrival, Solution
from dsp._estimators.sweep import Sweep
from dsp._kernels.scores import carry, score, sum_by_bin, weighted_alpha

_NEAR = 0.2  # Radians of phase. Within it, α + β·δ is good to 4%.
_HOPELESS = 1 / 8  # Of the most significance. It only saves passes over the sample, and changes no choice.
_DEPENDENCE_SLACK = 1.5  # Two measurements of one dependence differ by this. Halved, noise becomes bursts.


class Scores:
    """The sample's α and β in one candidate's direction."""

    def __init__(self, sweep: Sweep, candidate: int) -> None:
        self._sweep, self.direction = sweep, sweep.peaks.directions.item(candidate)
        self._scores = score(sweep.summary.floats, sweep.manifold.model, self.direction)
        self.is_dependent = True
        """Until a measurement says otherwise."""

    def dependence(self, candidate: int, direction: float) -> Dependence:
        """That of u·α under a candidate's weights, in a nearby direction."""
        summary, weights = self._sweep.summary, self._sweep.candidates.weights[candidate]
        offset = self._sweep.manifold.difference(direction, self.direction)
        sequence = weighted_alpha(self._scores, offset, summary.codes, summary.places, weights)
        found = dependence_of(summary, sequence)
        self.is_dependent = found.whole > summary.copies
        return found

    def squares(self) -> NDArray[np.float64]:
        """Σα²u², Σαβu² and Σβ²u² as three rows, with a column for each candidate."""
        summary, weights = self._sweep.summary, self._sweep.candidates.weights
        return sum_by_bin(self._scores, summary.codes, summary.places, summary.counts, weights)

    def trials(self) -> Trials:
        """Those of the candidates that peak nearby."""
        sweep, manifold = self._sweep, self._sweep.manifold
        directions, reach = sweep.peaks.directions, _NEAR / manifold.phase_rate
        offsets, snapshots = directions - self.direction, sweep.summary.snapshots
        found = carry(self.squares(), offsets, manifold.period, sweep.peaks.curvatures, reach, snapshots)
        return Trials(directions[:, None], *found)


def fit_one(sweep: Sweep, scores: Scores, dependence: float, bursts: str) -> Solution:
    """Choose ω. If the chosen weights show more dependence than the guards allowed for, choose again."""
    trials = _trials(sweep, scores)
    for _ in range(2):
        best, widest, burst, curve = choose_omega(sweep, trials, dependence, bursts)
        arrival = _arrival(sweep, scores, trials, best, dependence)
        if arrival.dependence.short_range <= _DEPENDENCE_SLACK * dependence:
            break
        dependence = arrival.dependence.short_range
    weighting = sweep.weighting(best)
    return Solution(
        arrivals=[arrival],
        detected=sweep.significances[best] > sweep.threshold * dependence,
        weighting=weighting,
        for_powers=weighting if widest == best else sweep.weighting(widest),
        curve=curve,
        burst_direction=None if burst is None else sweep.peaks.directions.item(burst),
        has_diffuse=sweep.has_diffuse_at(best),
    )


def _trials(sweep: Sweep, scores: Scores) -> Trials:
    """Each candidate's MSE. One that has no hope of winning, and peaks far from those that do, gets none."""
    trials = scores.trials()
    if math.inf not in (variances := trials.variances.ravel().tolist()):
        return trials
    missing = [k for k, each in enumerate(variances) if each == math.inf]
    for k in sorted(missing, key=sweep.significances.__getitem__, reverse=True):
        if _contends(sweep, k) and trials.variances.item(k) == math.inf:
            more, is_missing = Scores(sweep, k).trials(), trials.variances == math.inf
            np.copyto(trials.variances, more.variances, where=is_missing)
            np.copyto(trials.curvature_errors, more.curvature_errors, where=is_missing)
    return trials


def _contends(sweep: Sweep, k: int) -> bool:
    """A burst-rejecting candidate has only its own kind to beat. The unweighted one shows any bursts."""
    significances, widest = sweep.significances, sweep.candidates.widest_rejecting
    rivals = significances[: widest + 1] if k <= widest else significances
    shows_bursts = k == len(significances) - 1 and significances[k] > sweep.threshold
    return (shows_bursts or significances[k] >= _HOPELESS * max(rivals)) and sweep.peaks.curvatures[k] > 0


def _arrival(sweep: Sweep, scores: Scores, trials: Trials, chosen: int, least: float) -> Arrival:
    """`least` is the dependence that it is given if its own weights show none."""
    summary, peaks = sweep.summary, sweep.peaks
    direction, curvature = peaks.directions.item(chosen), peaks.curvatures.item(chosen)
    variance, curvature_error = trials.variances.item(chosen), trials.curvature_errors.item(chosen)
    if abs(sweep.manifold.difference(direction, scores.direction)) * sweep.manifold.phase_rate > _NEAR:
        scores = Scores(sweep, chosen)
    if variance == math.inf and curvature:  # It was passed over, or it is the sector's edge and no peak.
        variance = scores.squares().item(0, chosen) / curvature**2
    dependence = Dependence(least, least)
    # Snapshots that were independent at the first look are so under narrower weights. Bursts may not be.
    if scores.is_dependent or chosen > sweep.candidates.widest_rejecting:
        own = scores.dependence(chosen, direction)
        dependence = own if own.whole > summary.copies else dependence
    if summary.sub_windows is not None and curvature:
        by_sub_window = summary.by_sub_window(sweep.candidates.weights[chosen])
        slopes = 2 * (by_sub_window @ peaks.steering[chosen] @ peaks.slopes[chosen].conj()).real
        dependence = with_drift(dependence, variance, slopes / curvature)
    wave = peaks.steering[chosen], peaks.slopes[chosen]
    return Arrival(direction, variance, dependence, curvature_error, wave=wave)

"""The MT-GQMLE of one source, for every candidate width or for a fixed one."""

import math

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import Manifold
from dsp._estimators.fit import Arrival, Curve, Fit, Weighting
from dsp._estimators.subspace import Subspace, arrivals, with_drift
from dsp._kernels.peak import slopes
from dsp._kernels.scores import beam_evidence, score_candidates, weighted_scores
from dsp._kernels.selection import choose, dependence
from dsp._kernels.weighting import WIDE, weigh, weigh_parts
from dsp._windows.summary import Summary

CALM = -WIDE - 1
"""The widest steady candidate: it keeps most snapshots, and no impulses."""


class Scan:
    """Every candidate's MT covariance, peak, evidence of a source and MSE."""

    def __init__(self, summary: Summary, manifold: Manifold) -> None:
        self.summary, self.manifold = summary, manifold
        self.omegas, self.weights, self.effective, self.moments, self.covariances = weigh(
            summary.counts, summary.energies, summary.sums
        )
        self.peaks = manifold.peaks(self.covariances)
        self.strengths = beam_evidence(self.peaks, self.moments, manifold.sensors)
        self.positions = self.peaks[:, :1].copy()
        self.variances, self.curvature_errors, self._scores, self._scored_position = score_candidates(
            summary.floats,
            summary.codes,
            summary.places,
            summary.counts,
            self.weights,
            self.peaks,
            self.strengths,
            manifold.axes,
            manifold.period,
            manifold.phase_rate,
            manifold.threshold,
        )

    def weighting(self, k: int) -> Weighting:
        return Weighting(
            self.omegas.item(k),
            self.effective.item(k),
            self.covariances[k],
            self.moments.item(k, 0),
            self.weights[k],
        )

    def sequence(self, candidate: int, position: float) -> NDArray[np.float64]:
        """u·α for each snapshot of the sample."""
        summary, manifold = self.summary, self.manifold
        return weighted_scores(
            summary.floats,
            summary.codes,
            summary.places,
            self.weights[candidate],
            manifold.axes,
            position,
            self._scores,
            self._scored_position,
            manifold.phase_rate,
        )

    def correlation(self) -> float:
        """The short-range dependence, as seen by weights too mild for a few snapshots to hide it."""
        return dependence(self.sequence(CALM, self._scored_position)[: self.summary.ordered])[1]


def fit_adaptive(scan: Scan, bursts: str) -> Fit:
    manifold, correlation = scan.manifold, scan.correlation()
    for _ in range(2):
        chosen, mildest, dissenter, ranks = choose(
            scan.positions,
            scan.variances,
            scan.curvature_errors,
            scan.strengths,
            scan.effective,
            correlation,
            manifold.threshold,
            manifold.period,
            bursts == "signal",
            bursts == "interference",
        )
        arrival = _arrival(scan, chosen, correlation)
        if arrival.short_dependence <= 1.5 * correlation:
            break
        correlation = arrival.short_dependence
    return Fit(
        arrivals=[arrival],
        detected=scan.strengths.item(chosen) > manifold.threshold * correlation,
        weighting=scan.weighting(chosen),
        mild=scan.weighting(mildest),
        curve=Curve(scan.omegas, scan.positions, scan.variances, scan.effective, ranks),
        burst_position=scan.positions.item(dissenter) if dissenter >= 0 else None,
    )


def _arrival(scan: Scan, chosen: int, correlation: float) -> Arrival:
    summary = scan.summary
    position, _, curvature = scan.peaks[chosen].tolist()
    sequence = scan.sequence(chosen, position)
    variance, curvature_error = scan.variances.item(chosen), scan.curvature_errors.item(chosen)
    if curvature_error == math.inf and curvature:  # The scan passed it over.
        variance = float(sequence**2 @ summary.multiplicities()) / curvature**2
    whole, short = dependence(sequence[: summary.ordered])
    if whole == 1:
        whole = short = correlation
    arrival = Arrival(position, variance, whole, short, curvature_error)
    if summary.parts is None or not curvature:
        return arrival
    by_part = weigh_parts(*summary.parts, summary.places, scan.weights[chosen])
    return with_drift(arrival, slopes(by_part, scan.manifold.axes, position) / curvature)


def fit_fixed(scan: Scan, curve: Curve) -> Fit:
    """The paper's formulas in float64, for the summary's fixed ω. Without one, the bins add up to ω = ∞."""
    summary, manifold = scan.summary, scan.manifold
    weighting = Weighting.exact(summary.fixed) if summary.fixed else scan.weighting(-1)
    moments = summary.fixed.moments[None, 2:] if summary.fixed else scan.moments[-1:]
    peak = manifold.peaks(weighting.covariance[None])
    (arrival,) = arrivals(summary, Subspace(manifold, peak[0, :1]), weighting)
    correlation = max(arrival.short_dependence, scan.correlation())
    detected = beam_evidence(peak, moments, manifold.sensors).item() > manifold.threshold * correlation
    return Fit([arrival], detected, weighting, weighting, curve)

"""The MT-GQMLE of one source for a fixed ω: the paper's formulas as they stand, in float64."""

import numpy as np

from dsp._estimators import diffuse
from dsp._estimators.dependence import dependence_of
from dsp._estimators.detection import InitialPeak
from dsp._estimators.solution import OmegaCurve, Solution, Weighting
from dsp._estimators.subspace import Subspace, arrivals
from dsp._estimators.sweep import Sweep


def fixed_peak(sweep: Sweep, suggests_more: bool) -> InitialPeak:
    """The peak under the summary's fixed ω. Without one, the bins add up to ω = ∞."""
    fixed, manifold, candidates = sweep.summary.fixed, sweep.manifold, sweep.candidates
    weighting = Weighting.exact(fixed) if fixed else sweep.weighting(-1, candidates.covariances[-1])
    covariances, skew = weighting.covariance[None], fixed.skew if fixed else candidates.skews[-1]
    peak = manifold.peaks(covariances)
    scatters, skews = np.array([weighting.scatter]), np.array([skew])
    (found,), _ = diffuse.separate(
        covariances, scatters, skews, manifold.diffuse_shapes, peak.steering, covariances
    )
    direction, is_detected = peak.directions.ravel(), found > sweep.threshold
    return InitialPeak(weighting, weighting.covariance, False, direction, found, is_detected, suggests_more)


def fit_fixed(sweep: Sweep, peak: InitialPeak, curve: OmegaCurve) -> Solution:
    """Diffuse noise is allowed for in the detection, but stays in the estimate."""
    summary, weighting, subspace = sweep.summary, peak.weighting, Subspace(sweep.manifold, peak.direction)
    (arrival,) = arrivals(summary, subspace, weighting)
    even = subspace.gradients(summary)[0] * sweep.weighting(sweep.candidates.widest_rejecting).of_sample(
        summary
    )
    dependence = max(arrival.dependence.short_range, dependence_of(summary, even).short_range)
    return Solution([arrival], peak.significance > sweep.threshold * dependence, weighting, weighting, curve)

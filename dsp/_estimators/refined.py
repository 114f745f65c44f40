"""`mt-refined`: from the MT-GQMLE, minimise Σ u·log(c + q(θ)), where q = ‖(I − P(θ))x‖².

At high SNR a snapshot's energy is mostly signal and says little of its noise. The residual q is
noise alone, so dividing by c + q favours the quiet snapshots. The pair (c, ω) is chosen by the same
guarded sandwich MSE as ω was. The steps are short, so q is taken to second order in them.
This method is not in the paper.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._estimators.options import Options
from dsp._estimators.solution import Arrival, Solution, Weighting, paired
from dsp._estimators.subspace import Subspace, sandwich
from dsp._estimators.sweep import WIDEST_STEADY, Sweep
from dsp._kernels.selection import CURVATURE_MARGIN
from dsp._kernels.weighting import MIN_EFFECTIVE

_OFFSETS = 4.0 ** np.arange(1, -10, -1)  # c, over the weighted mean of q.
_WORTHWHILE = 0.9  # The best of many ranks is a little low by chance.
_PAST_THE_BEST = 1.1  # A rank this much above the least shows that lower offsets will only be worse.
_SETTLED = 0.1  # Of the variance. The step after one this small is negligible.
_REACH = 0.4  # Radians of phase that the second-order q is trusted for.


class _Trial(NamedTuple):
    rank: float
    step: NDArray[np.float64]
    influences: NDArray[np.float64]
    variances: NDArray[np.float64]
    curvature_errors: NDArray[np.float64]


class _Objective:
    def __init__(self, sweep: Sweep, start: Solution) -> None:
        x, self._rate = sweep.summary.sample, sweep.manifold.phase_rate
        subspace = Subspace(sweep.manifold, start.directions)
        self.residuals = subspace.residuals(x)
        self._alpha, self._beta = subspace.derivatives(x)
        self._beta_diagonal, self._counts = self._beta.diagonal().T, np.ones(len(x))
        self._correlation = sweep.summary.capped(start.arrivals[0].short_dependence)

    def minimise(self, u: NDArray[np.float64], offset: float, step: NDArray[np.float64]) -> _Trial | None:
        """Newton's method from `step`. An infinite offset is the MT-GQMLE itself."""
        for _ in range(6):
            alpha = self._alpha + np.einsum("k,kln->ln", step, self._beta)
            residuals = np.maximum(self.residuals - step @ (self._alpha + alpha) / 2, 0)
            damping = 1 / (1 + residuals / offset)
            weights = u * damping
            scores, pull = weights * alpha, damping * alpha / offset  # The pull is the weight's own slope.
            curvature = -self._beta @ weights - scores @ pull.T
            if np.linalg.eigvalsh(curvature)[0] <= 0:
                return None
            terms = weights * self._beta_diagonal + scores * pull
            influences, variances, errors = sandwich(scores, terms, curvature, self._counts)
            change = influences.sum(axis=1)
            step = step + change
            if abs(step).max() * self._rate > _REACH:
                return None
            if (change**2 <= _SETTLED * variances).all():
                break
        else:
            return None
        margins = 1 - CURVATURE_MARGIN * errors * math.sqrt(self._correlation)
        if margins.min() <= 0 or weights.sum() ** 2 < MIN_EFFECTIVE * self._correlation * (weights @ weights):
            return None
        return _Trial((variances / margins**2).sum(), step, influences, variances, errors)

    def best_offset(self, u: NDArray[np.float64]) -> _Trial | None:
        """Lower c while that helps, starting each fit from the last."""
        best, step = None, np.zeros(len(self._alpha))
        scale = (u @ self.residuals) / u.sum()
        for offset in scale * _OFFSETS if scale > 0 else ():
            trial = self.minimise(u, offset, step)
            if trial is None or (best and trial.rank > _PAST_THE_BEST * best.rank):
                break
            step = trial.step
            if best is None or trial.rank < best.rank:
                best = trial
        return best


def refine(sweep: Sweep, start: Solution, options: Options) -> Solution:
    """The refined fit, or `start` where that is no worse."""
    if (
        not start.detected or start.has_background
    ):  # The residual is then not white, and would pull the angle.
        return start
    objective = _Objective(sweep, start)
    unrefined = objective.minimise(
        start.weighting.of_sample(sweep.summary), math.inf, np.zeros(start.directions.size)
    )
    trials = [
        (trial, weighting)
        for weighting in _weightings(sweep, start, options)
        if (trial := objective.best_offset(weighting.of_sample(sweep.summary)))
    ]
    if unrefined is None or not trials:
        return start
    best, weighting = min(trials, key=lambda pair: pair[0].rank)
    if best.rank >= _WORTHWHILE * unrefined.rank:
        return start
    found = []
    directions = sweep.manifold.confine(start.directions + best.step.reshape(start.directions.shape))
    starts = (each for arrival in start.arrivals for each in (arrival, arrival.elevation) if each)
    for k, before in enumerate(starts):
        whole, short = sweep.summary.dependence(best.influences[k])
        if whole == sweep.summary.copies:
            whole, short = before.dependence, before.short_dependence
        direction = directions.item(k)
        error = best.curvature_errors.item(k)
        found.append(Arrival(direction, best.variances.item(k), whole, short, error, before.variance))
    # The start's covariance still serves for the spectrum and the fit: a wider one may let impulses in.
    weighting = start.weighting._replace(omega=weighting.omega, effective=weighting.effective)
    return dataclasses.replace(start, arrivals=paired(found, sweep.manifold.coordinates), weighting=weighting)


def _weightings(sweep: Sweep, start: Solution, options: Options) -> list[Weighting]:
    """The start's width and wider ones, since c + q now does part of the work."""
    if options.omega is not None:
        return [start.weighting]
    steady_only = (
        options.bursts == "interference"
        or start.burst_direction is not None
        or (start.others is not None and options.bursts != "signal")
    )
    last = len(sweep.candidates.omegas) + (WIDEST_STEADY if steady_only else -1)
    first = int(np.searchsorted(sweep.candidates.omegas, start.weighting.omega or 0.0))
    return [sweep.weighting(k) for k in sorted({min(first + wider, last) for wider in (0, 2, 4, last)})]

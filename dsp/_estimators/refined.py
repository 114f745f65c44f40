"""`mt-refined`: from the MT-GQMLE, minimise Σ u·log(c + q(θ)), where q = ‖(I − P(θ))x‖².

At high SNR a snapshot's energy is mostly signal and says little of its noise. The residual q is
noise alone, so dividing by c + q favours the quiet snapshots. The pair (c, ω) is chosen by the same
penalised MSE as ω was. The steps are short, so q is taken to second order in them.
This method is not in the paper.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import SAME_SOURCE
from dsp._estimators.candidates import MIN_EFFECTIVE
from dsp._estimators.dependence import capped, dependence_of
from dsp._estimators.omega import penalised_mses
from dsp._estimators.options import Options
from dsp._estimators.solution import Arrival, Solution, Weighting, paired
from dsp._estimators.subspace import Subspace, invert_curvatures
from dsp._estimators.sweep import Sweep
from dsp._kernels.refining import Residuals, move, sum_terms

_OFFSETS = [4.0**power for power in range(1, -10, -1)]  # c, over the weighted mean of q.
_WORTHWHILE = 0.9  # Of the MT-GQMLE's penalised MSE. The best of many is a little low by chance.
_PAST_THE_BEST = 1.1  # A penalised MSE this much above the least shows that lower offsets will only be worse.
_SETTLED = 0.1  # Of the variance. The step after one this small is negligible.
_MOST_STEPS = 6  # A bound. Two are usual.


class _Trial(NamedTuple):
    penalised: float
    offset: float
    step: NDArray[np.float64]
    """From the MT-GQMLE's directions."""
    measured_at: NDArray[np.float64]
    """The step before that, at which the rest were worked out."""
    inverse: NDArray[np.float64]
    """F⁻¹"""
    variances: NDArray[np.float64]
    curvature_errors: NDArray[np.float64]


class _Objective:
    def __init__(self, sweep: Sweep, start: Solution) -> None:
        summary, subspace = sweep.summary, Subspace(sweep.manifold, start.directions)
        self._residuals, self._origin = subspace.residuals(summary), np.zeros(subspace.directions.size)
        alpha, beta = subspace.gradients(summary).copy(), subspace.hessians(summary)
        self._expansion = Residuals(self._residuals.copy(), alpha, beta, self._origin.copy())
        self._reach = SAME_SOURCE / sweep.manifold.phase_rate
        self._dependence = capped(summary, start.arrivals[0].dependence.short_range)

    def minimise(self, u: NDArray[np.float64], offset: float, last: _Trial | None = None) -> _Trial | None:
        """Newton's method, from the last fit if there is one. An infinite offset is the MT-GQMLE itself."""
        step = last.step if last else self._origin
        for _ in range(_MOST_STEPS):
            move(self._expansion, step)
            sums = sum_terms(self._expansion, u, offset)
            inverse, least = invert_curvatures(sums.curvature)
            change, variances = inverse @ sums.gradient, (inverse @ sums.spread @ inverse).diagonal()
            at, step = step, step + change
            if not (least > 0 and abs(step).max() <= self._reach):
                return None
            if (change * change <= _SETTLED * variances).all():
                errors = np.sqrt(np.maximum(sums.scatters / sums.curvature.diagonal() ** 2 - 1 / len(u), 0))
                (penalised,) = penalised_mses(np.array([variances]), errors[None], self._dependence)
                is_sound = penalised < math.inf and sums.effective >= MIN_EFFECTIVE * self._dependence
                return _Trial(penalised, offset, step, at, inverse, variances, errors) if is_sound else None
        return None

    def best_offset(self, u: NDArray[np.float64]) -> _Trial | None:
        """Lower c while that helps."""
        best = trial = None
        scale = float(u @ self._residuals / u.sum())
        for offset in _OFFSETS if scale > 0 else ():
            trial = self.minimise(u, scale * offset, trial)
            if trial is None or (best and trial.penalised > _PAST_THE_BEST * best.penalised):
                break
            if best is None or trial.penalised < best.penalised:
                best = trial
        return best

    def influences(self, u: NDArray[np.float64], trial: _Trial) -> NDArray[np.float64]:
        """F⁻¹·score, for each snapshot."""
        move(self._expansion, trial.measured_at)
        weights = u / (1 + np.maximum(self._expansion.q, 0) / trial.offset)
        return np.asarray(trial.inverse @ self._expansion.alpha * weights)


def refine(sweep: Sweep, start: Solution, options: Options) -> Solution:
    """The refined fit, or `start` where that is no worse."""
    # With diffuse noise the residual is not white, and would bias the angle.
    if not start.detected or start.has_diffuse:
        return start
    summary, objective = sweep.summary, _Objective(sweep, start)
    unrefined = objective.minimise(start.weighting.of_sample(summary), math.inf)
    trials = [
        (trial, weighting)
        for weighting in _weightings(sweep, start, options)
        if (trial := objective.best_offset(weighting.of_sample(summary)))
    ]
    if unrefined is None or not trials:
        return start
    best, weighting = min(trials, key=lambda pair: pair[0].penalised)
    if best.penalised >= _WORTHWHILE * unrefined.penalised:
        return start
    found, influences = [], objective.influences(weighting.of_sample(summary), best)
    directions = sweep.manifold.confine(start.directions + best.step.reshape(start.directions.shape))
    starts = (each for arrival in start.arrivals for each in (arrival, arrival.elevation) if each)
    for k, before in enumerate(starts):
        if (dependence := dependence_of(summary, influences[k])).whole == summary.copies:
            dependence = before.dependence
        variance, error = best.variances.item(k), best.curvature_errors.item(k)
        found.append(Arrival(directions.item(k), variance, dependence, error))
    # The start's covariance still serves for the spectrum and the fit: a wider one may let impulses in.
    weighting = start.weighting._replace(omega=weighting.omega, effective=weighting.effective)
    return start._replace(arrivals=paired(found, sweep.manifold.coordinates), weighting=weighting)


def _weightings(sweep: Sweep, start: Solution, options: Options) -> list[Weighting]:
    """The start's width and wider ones, since c + q now does part of the work."""
    if options.omega is not None:
        return [start.weighting]
    steady_only = (
        options.bursts == "interference"
        or start.burst_direction is not None
        or (start.others is not None and options.bursts != "signal")
    )
    last = sweep.candidates.widest_rejecting if steady_only else len(sweep.candidates.omegas) - 1
    first = int(np.searchsorted(sweep.candidates.omegas, start.weighting.omega or 0.0))
    return [sweep.weighting(k) for k in sorted({min(first + wider, last) for wider in (0, 2, 4, last)})]

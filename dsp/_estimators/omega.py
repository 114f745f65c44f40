"""The choice of ω: the least empirical MSE (Todros and Hero, section 4.4), with three guards of our own.

1. A candidate must keep enough independent snapshots, and detect a source by itself.
2. Its MSE is penalised, since the least of many is one whose curvature F is high by chance.
3. Under `bursts="auto"`, the burst-admitting candidates are dropped if they point away from a steady source.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._estimators.detection import OVERRULING
from dsp._estimators.solution import OmegaCurve
from dsp._estimators.sweep import Sweep
from dsp._kernels.scores import penalise

_CURVATURE_MARGIN = 2.0  # Standard errors that are taken off F. Doubled, a refined error grows by half.
_DISAGREEMENT = 4.0  # Standard deviations: chance parts two candidates this far once in 16,000 windows.
_NEARLY_AS_GOOD = 1.2  # Of the least MSE, which is 10% in the error bar.


class Trials(NamedTuple):
    """Each candidate's fit, as (candidate, coordinate of a source)."""

    directions: NDArray[np.float64]
    variances: NDArray[np.float64]
    """The empirical MSE, as if the snapshots were independent."""
    curvature_errors: NDArray[np.float64]
    """se(F)/F. Both are infinite for a fit that cannot be trusted."""


class Choice(NamedTuple):
    best: int
    widest: int
    """The widest candidate that is nearly as good. It distorts the sources' powers least."""
    burst: int | None
    """A burst-admitting candidate that points away from the steady source."""
    curve: OmegaCurve


def penalised_mses(
    variances: NDArray[np.float64], errors: NDArray[np.float64], dependence: float
) -> list[float]:
    """G/(F − 2·se(F))² in place of G/F², summed over each row."""
    return list(penalise(variances, errors, _CURVATURE_MARGIN * math.sqrt(dependence)).tolist())


def choose_omega(sweep: Sweep, trials: Trials, dependence: float, bursts: str) -> Choice:
    significances, bar = sweep.significances, sweep.threshold * dependence
    rejecting, admitting = sweep.candidates.trusted(dependence)
    mses = penalised_mses(trials.variances, trials.curvature_errors, dependence)
    eligible = [k for k in (*rejecting, *admitting) if significances[k] > bar and mses[k] < math.inf]

    def best_of(candidates: range) -> int:
        """The least penalised MSE or, if none is eligible, the most significant. The wider wins a tie."""
        if own := [k for k in eligible if k in candidates]:
            return min(reversed(own), key=mses.__getitem__)
        return max(reversed(candidates), key=significances.__getitem__)

    burst, allowed = None, range(rejecting.start, admitting.stop)
    if rejecting and bursts != "signal":
        if significances[steady := best_of(rejecting)] > OVERRULING * bar:
            burst = _pointing_away(sweep, trials, [k for k in eligible if k in admitting], steady, dependence)
        if bursts == "interference" or burst is not None:
            allowed, eligible = rejecting, [k for k in eligible if k in rejecting]

    best = best_of(allowed)
    widest = next((k for k in reversed(eligible) if mses[k] <= _NEARLY_AS_GOOD * mses[best]), best)
    omegas, effective = sweep.candidates.omegas, sweep.candidates.effective
    return Choice(
        best, widest, burst, OmegaCurve(omegas, trials.directions, trials.variances, effective, eligible)
    )


def _pointing_away(
    sweep: Sweep, trials: Trials, others: list[int], steady: int, dependence: float
) -> int | None:
    """The widest of these candidates that disagrees with the steady one about any source."""
    difference, limit, away = sweep.manifold.difference, _DISAGREEMENT**2 * dependence, []
    for directions, variances in zip(trials.directions.T.tolist(), trials.variances.T.tolist(), strict=True):
        own, least = directions[steady], variances[steady]
        away += [k for k in others if difference(directions[k], own) ** 2 > limit * max(variances[k], least)]
    return max(away, default=None)

"""The choice of ω: the least empirical MSE (Todros and Hero, section 4.4), with three guards of our own.

1. A candidate must keep enough independent snapshots, and detect a source by itself.
2. Its MSE is penalised, since the least of many is one whose curvature F is high by chance.
3. Under `bursts="auto"`, the burst-admitting candidates are dropped if they point away from a steady source.
"""

import bisect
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
    mses = penalised_mses(trials.variances, trials.curvature_errors, dependence)
    rejecting, admitting = sweep.candidates.trusted(dependence)
    allowed = range(rejecting.start, admitting.stop)
    eligible = [k for k in allowed if significances[k] > bar and mses[k] < math.inf]

    burst = None
    if rejecting and bursts != "signal":
        border = bisect.bisect_left(eligible, rejecting.stop)
        steady = _best(rejecting, eligible[:border], mses, significances)
        if significances[steady] > OVERRULING * bar and (others := eligible[border:]):
            # The widest shows bursts most plainly, and the best is the one that could be chosen.
            tried = others[-1], _best(admitting, others, mses, significances)
            burst = _pointing_away(sweep, trials, tried, steady, dependence)
        if bursts == "interference" or burst is not None:
            allowed, eligible = rejecting, eligible[:border]

    best = widest = _best(allowed, eligible, mses, significances)
    for k in eligible:
        if mses[k] <= _NEARLY_AS_GOOD * mses[best]:
            widest = k
    own = sweep.candidates
    curve = OmegaCurve(own.omegas, trials.directions, trials.variances, own.effective, eligible)
    return Choice(best, widest, burst, curve)


def _best(candidates: range, eligible: list[int], mses: list[float], significances: list[float]) -> int:
    """The least penalised MSE or, if none is eligible, the most significant. The wider wins a tie."""
    if eligible:
        return min(reversed(eligible), key=mses.__getitem__)
    return max(reversed(candidates), key=significances.__getitem__)


def _pointing_away(
    sweep: Sweep, trials: Trials, others: tuple[int, ...], steady: int, dependence: float
) -> int | None:
    """The first of these candidates that disagrees with the steady one about any source."""
    directions, variances = trials.directions.item, trials.variances.item
    for k in others:
        for source in range(trials.directions.shape[1]):
            apart = sweep.manifold.difference(directions(k, source), directions(steady, source))
            variance = max(variances(k, source), variances(steady, source)) * dependence
            if apart**2 > _DISAGREEMENT**2 * variance:
                return k
    return None

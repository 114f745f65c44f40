"""The guarded choice of ω, and the correlation between snapshots that the guards must allow for."""

import math

import numpy as np

from dsp._kernels.jit import Real1, Real2, helper, kernel
from dsp._kernels.peak import separation
from dsp._kernels.weighting import MIN_EFFECTIVE, WIDE

_SIGNIFICANT = 3.3  # Standard errors. White scores pass it at some block length in about 0.3% of windows.
_FEWEST_BLOCKS = 16
_DISAGREEMENT = 4.0  # Standard deviations.


@kernel
def dependence(sequence: Real1) -> tuple[float, float]:
    """A score sequence's long-run variance over its variance, and the part of that which is short-range.

    Neighbouring scores are summed in pairs, again and again, until the sums are no longer correlated
    (the blocking method of Flyvbjerg and Petersen). Without significant correlation the ratio is exactly 1.

    A moving source also correlates the scores, over the whole window. That should widen the interval but
    not hide the source, so the short-range figure passes 1% of the window only as far as lag 1 bears it out.
    """
    count = len(sequence)
    blocks, halves = sequence, np.empty(count)
    ratio, first_variance, first_correlation, correlated = 1.0, 0.0, 0.0, False
    while count >= _FEWEST_BLOCKS // 2:
        variance, covariance, spread = blocks[0] ** 2, 0.0, 0.0
        for n in range(count - 1):
            product = blocks[n] * blocks[n + 1]
            variance += blocks[n + 1] ** 2
            covariance += product
            spread += product * product
        if count == len(sequence):
            first_variance, first_correlation = variance, covariance / variance
        was_correlated = correlated
        correlated = count >= _FEWEST_BLOCKS and covariance > _SIGNIFICANT * math.sqrt(spread)
        if was_correlated or correlated:
            ratio = (variance + 2 * max(covariance, 0.0)) / first_variance
        count //= 2
        summed, halves = halves[:count], halves[count:]
        for n in range(count):
            summed[n] = blocks[2 * n] + blocks[2 * n + 1]
        blocks = summed
    if not ratio > 1:
        return 1.0, 1.0
    autoregressive = (1 + first_correlation) / max(1 - first_correlation, 1e-12)
    return ratio, min(ratio, max(1.0, len(sequence) / 100, 2 * autoregressive))


@helper
def _best(ranks: Real1, strengths: Real1, count: int) -> int:
    """The least rank among the first `count`; failing any, the strongest evidence; failing that, −1."""
    best = strongest = -1
    for k in range(count):
        if ranks[k] < math.inf and (best < 0 or ranks[k] <= ranks[best]):
            best = k
        if strengths[k] >= 0 and (strongest < 0 or strengths[k] >= strengths[strongest]):
            strongest = k
    return best if best >= 0 else strongest


@kernel
def choose(
    positions: Real2,
    variances: Real2,
    curvature_errors: Real2,
    strengths: Real1,
    effective: Real1,
    short_dependence: float,
    threshold: float,
    period: float,
    keep_bursts: bool,
    drop_bursts: bool,
) -> tuple[int, int, int, Real1]:
    """Choose among the candidates. The 2-D arguments are (candidate, source).

    The rank is the sum of G/(F − 2·se(F))², over candidates that detect a source and keep enough
    snapshots. With neither flag set, wide candidates stay in only if they agree with the steady ones.

    Returns the chosen candidate; the widest that is nearly as good; a wide one that points elsewhere,
    or −1; and the ranks, which are infinite for those ruled out.
    """
    count, sources = positions.shape
    steady = count - WIDE
    needed = min(MIN_EFFECTIVE * short_dependence, effective[-1] / 2)
    ranks, usable = np.empty(count), np.empty(count)
    for k in range(count):
        usable[k] = strengths[k] / short_dependence if effective[k] >= needed else -1.0
        ranks[k] = 0.0 if usable[k] > threshold else math.inf
        for s in range(sources):
            margin = 1 - 2 * curvature_errors[k, s] * math.sqrt(short_dependence)
            ranks[k] += variances[k, s] / margin**2 if margin > 0 else math.inf

    # Overruling a clear burst takes more evidence than a detection does.
    calm, dissenter = _best(ranks, usable, steady), -1
    if calm >= 0 and usable[calm] > 1.5 * threshold and not keep_bursts:
        for k in range(steady, count):
            for s in range(sources if ranks[k] < math.inf else 0):
                gap = separation(positions[k, s], positions[calm, s], period)
                if gap * gap > _DISAGREEMENT**2 * short_dependence * max(variances[k, s], variances[calm, s]):
                    dissenter = k
    if calm >= 0 and (drop_bursts or dissenter >= 0):
        for k in range(steady, count):
            ranks[k], usable[k] = math.inf, -1.0
    chosen = mildest = _best(ranks, usable, count)
    for k in range(chosen, count):
        if ranks[k] < math.inf and ranks[k] <= 1.2 * ranks[chosen]:
            mildest = k
    return chosen, mildest, dissenter, ranks

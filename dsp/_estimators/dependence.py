"""How much correlation between snapshots raises a variance. The paper takes them to be independent."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._kernels.blocking import sum_blocks
from dsp._windows.summary import Summary

_SIGNIFICANT = 3.3  # Standard errors. White scores pass it at some block length in about 0.3% of windows.
_FEWEST_BLOCKS = 16  # With fewer, even perfect correlation is barely significant.
_FEWEST_INDEPENDENT = 100  # Snapshots of noise in a window. Correlation that leaves fewer is the source's.
_SURELY_INDEPENDENT = 250  # Snapshots. At 100, a bent wavefront in speech passes for noise.
_DRIFT_BY_CHANCE = 6.6  # 1 + this/√freedom is close to the 99.9% point of χ²/freedom.


class Dependence(NamedTuple):
    """Factors on a variance. They are 1 for independent snapshots."""

    whole: float = 1.0
    short_range: float = 1.0
    """The part that is not the source's own motion. Motion widens an interval, but hides no source."""


def dependence_of(summary: Summary, scores: NDArray[np.floating]) -> Dependence:
    """The long-run variance of a score for each snapshot of the sample, over its ordinary variance.

    The scores are summed over blocks so long that their sums are no longer correlated. Correlation that
    outlasts 1% of the window is taken for motion, unless that between neighbours bears it out.
    """
    sequence, copies = scores[: summary.ordered].astype(np.float32, copy=False), summary.copies
    levels = sum_blocks(sequence, _FEWEST_BLOCKS // 2).tolist()
    correlated = [k for k, (_, _, deviations) in enumerate(levels[:-1]) if deviations > _SIGNIFICANT]
    if not correlated:
        return Dependence(copies, copies)
    (squares, neighbours, _), (block_squares, correlation, _) = levels[0], levels[correlated[-1] + 1]
    whole = max(1.0, (1 + 2 * max(correlation, 0.0)) * block_squares / squares)
    autoregressive = (1 + neighbours) / max(1 - neighbours, 1e-12)
    short_range = min(whole, max(1.0, len(sequence) / _FEWEST_INDEPENDENT, 2 * autoregressive))
    return Dependence(copies * whole, copies * short_range)


def capped(summary: Summary, short_range: float, independent: int = _FEWEST_INDEPENDENT) -> float:
    """That dependence, but trusting the sample to hold so many independent snapshots."""
    return min(short_range, max(summary.copies, summary.ordered / independent))


def noise_dependence(summary: Summary, dependence: Dependence) -> float:
    """The part that is surely the noise's. The rest is taken for drift in the array's errors."""
    return capped(summary, dependence.short_range, _SURELY_INDEPENDENT)


def with_drift(dependence: Dependence, variance: float, influences: NDArray[np.float64]) -> Dependence:
    """Raise it if the sub-windows' influences on the estimate scatter by more than it explains.

    A long window's sample has runs too short to see a source move. Its sub-windows' exact sums do see that.
    """
    freedom = len(influences) - 1
    if not freedom or not variance:
        return dependence
    ratio = float(influences.var(ddof=1)) * len(influences) / variance
    chance = 1 + _DRIFT_BY_CHANCE / freedom**0.5
    return dependence._replace(whole=ratio) if ratio > chance * dependence.whole else dependence

"""What only the order of the snapshots can tell: whether bursts last, and whether a source moves."""

import itertools

import numpy as np

from dsp._estimators.candidates import REJECTING_MEDIANS
from dsp._estimators.counting import Count
from dsp._estimators.solution import Weighting
from dsp._estimators.sweep import Sweep
from dsp._windows.summary import Summary

_LASTING = 32  # Snapshots: about the fewest that give a direction an error bar of its own.
_LASTING_SHARE = 0.1  # Of the bursts' energy. Even a noise-like burst of 50 snapshots keeps this much.
_FEWEST_SUB_WINDOWS = 6  # Of eight. With fewer, a few sources that take turns would look like one that moves.
_HEARD = 0.25  # Of the strongest sub-window's power. Without this, two who talk in turn seem to move.
_LONGEST_STEP = 0.45  # Of the path. Steady motion takes steps of 1/7, and three sources in turn of 1/2.


def bursts_last(summary: Summary, weighting: Weighting) -> bool:
    """Whether the strong snapshots come in transmissions, and not as pulses or impulses."""
    least_burst = REJECTING_MEDIANS * summary.median_energy
    excess = weighting.of_bins(summary) * np.maximum(summary.energies - least_burst, 0)
    seen, expected = excess.take(summary.bins[: summary.ordered]), excess @ summary.counts
    if seen.sum() * summary.snapshots < _LASTING_SHARE * expected * summary.ordered:
        return True  # Only bursts that are few and long can fall between a long window's runs.
    throughout = np.minimum(seen[:-_LASTING], seen[_LASTING:])
    throughout = np.minimum(throughout, seen[_LASTING // 2 :][: len(throughout)])
    return bool(throughout.sum() > _LASTING_SHARE * seen.sum())


def half_path(sweep: Sweep, count: Count) -> float:
    """Half the path of a source that moved through all the counted directions; 0 if none did."""
    if count.rank == 1 and not count.spread:  # Motion adds rank.
        return 0.0
    azimuth = sweep.manifold.azimuth
    peaks = sweep.manifold.peaks(sweep.summary.by_sub_window(count.weighting.of_bins(sweep.summary)))
    heard = peaks.excesses > _HEARD * peaks.excesses.max()
    directions = peaks.directions.reshape(len(heard), -1)[heard, 0].tolist()
    if len(directions) < _FEWEST_SUB_WINDOWS:
        return 0.0
    steps = [azimuth.difference(after, before) for before, after in itertools.pairwise(directions)]
    path: list[float] = list(itertools.accumulate(steps, initial=directions[0]))
    # The sub-windows' middles leave out half a step at each end.
    middle, length = (min(path) + max(path)) / 2, max(path) - min(path)
    half = length / 2 * len(path) / (len(path) - 1)
    is_smooth = max(map(abs, steps)) < _LONGEST_STEP * length
    counted = (each + side * count.spread for each in count.subspace.directions[:, 0] for side in (-1, 1))
    return (
        half if is_smooth and all(abs(azimuth.difference(each, middle)) < half for each in counted) else 0.0
    )

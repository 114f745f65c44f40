"""Whether a crossing is a position: it has a range, outliers could not make it, and no other is as good."""

import math

import numpy as np
from scipy import special

from dsp._fixes.crossing import FAR, LEAST_CHECKED, WIDEST_GATE, Crossing, support, votes_of
from dsp._fixes.ellipse import Errors
from dsp._fixes.lines import Lines

_CHANCE_LEVEL = 0.01  # A count of lines that outliers would reach more seldom than this is not chance.
# How many crossings as good outliers may be expected to make. Halved, 2 more of 12 short drives get no fix.
_CHANCE_CROSSINGS = 0.3
# Among so many lines, some outlier points anywhere. Halved, 1 more of 372 trials gets no fix; doubled, 2 more
# get one, of which 1 misses.
_MANY_LINES = 10
# Fewer lines may agree by luck, and the rejected ones beside them be as good. Halved, a real beacon's ellipse
# misses it; with no limit, an echo makes the ellipse 7 times as large.
_FEW_LINES = 30
# Of a place's vote: an alternative this close is as good. Doubled, 3 more of 372 trials are ambiguous.
_TIE = 0.25
# Of a crossing's votes: a point that loses fewer is the same crossing. Halved, 4 more of 372 trials are
# ambiguous; doubled, with one of three stations off, 6 of 12 fixes miss.
_OTHER_SHARE = 0.3
_SWINGS = 4  # Newton steps in one angle, from a start that is already near.
_DIRECTIONS_TRIED = 50  # It bounds the time.


def has_range(point: complex, lines: Lines, errors: Errors, chosen: np.ndarray) -> bool:
    """Tell whether the lines rule out other ranges. `chosen` marks those that agree, among all there were."""
    rises = _rises_with_range(point, lines, errors.weights)
    rise = rises.sum(1)
    if chosen.sum() >= _MANY_LINES and not chosen.all():
        rise -= rises.max(1)  # The line that tells most of the range may be an outlier too.
    return bool(rise.min() > errors.bound and np.trace(errors.ellipse) < abs(lines.origin - point).max() ** 2)


def _rises_with_range(point: complex, lines: Lines, weights: np.ndarray) -> np.ndarray:
    """Return how much worse each line fits at half the range, twice it, and far away."""
    pivot = lines.origin[abs(lines.origin - point).argmax()]
    others = pivot + (point - pivot) * np.array([0.5, 2, FAR])
    for _ in range(_SWINGS):  # Each swings about the pivot, to where it fits best.
        turn = (lines.slopes(others).conj() * 1j * (others - pivot)[:, None]).real
        angle = (turn * lines.residuals(others)) @ weights / (turn**2 @ weights)
        others = pivot + (others - pivot) * np.exp(1j * angle)
    return (lines.residuals(others) ** 2 - lines.residuals(point) ** 2) * weights


def beyond_chance(crossing: Crossing, lines: Lines) -> np.ndarray:
    """Return the lines that agree, less those of places with many lines of which only a chance few do."""
    heard, agreed = np.bincount(lines.place), np.bincount(lines.place, crossing.agrees)
    tail = special.bdtrc(agreed - 1, heard, np.bincount(lines.place, crossing.gate) / heard.clip(1) / math.pi)
    by_chance = (heard >= _MANY_LINES) & (2 * agreed < heard) & (tail > _CHANCE_LEVEL)
    return crossing.agrees & ~by_chance[lines.place]


def is_chance(crossing: Crossing, recent: np.ndarray) -> bool:
    """Tell whether the recent lines that agree are a minority, and one that outliers could make."""
    agree = crossing.agrees & recent
    return bool(2 * agree.sum() < recent.sum()) and _could_be_outliers(agree, recent, crossing.gate, free=2)


def parallel_but_for_chance(crossing: Crossing, lines: Lines, recent: np.ndarray) -> np.ndarray | None:
    """Return the lines that are about parallel, if so few others agree that those may be outliers."""
    bearings = lines.bearing[crossing.agrees]
    directions = bearings[:: len(bearings) // _DIRECTIONS_TRIED + 1]
    near = abs(np.angle(np.exp(1j * np.subtract.outer(directions, lines.bearing)))) < crossing.gate
    parallel = near[(near & crossing.agrees).sum(1).argmax()]
    across = ~parallel & crossing.agrees & recent
    if across.sum() > parallel.sum() or parallel.sum() < LEAST_CHECKED or not across.any():
        return None
    if not _could_be_outliers(across, ~parallel & recent, crossing.gate, free=1):
        return None
    return parallel & crossing.agrees


def _could_be_outliers(agree: np.ndarray, among: np.ndarray, gate: np.ndarray, free: int) -> bool:
    """Tell whether outliers could agree so well, where any `free` of them can be made to."""
    count, total = int(agree.sum()), int(among.sum())
    if count == total:
        return count < free
    tail = special.bdtrc(count - free - 1, total - free, gate[among].mean() / math.pi) if count > free else 1
    return bool(tail * math.comb(total, free) * (total - count) > _CHANCE_CROSSINGS)


def with_near_misses(crossing: Crossing, lines: Lines) -> np.ndarray | None:
    """Return the lines to take errors from, if a few agree and too many others just miss to be outliers."""
    near = abs(lines.residuals(crossing.point)) < WIDEST_GATE
    misses, rejected = (near & ~crossing.agrees).sum(), (~crossing.agrees).sum()
    if crossing.agrees.sum() >= _FEW_LINES or not misses:
        return None
    return near if special.bdtrc(misses - 1, rejected, WIDEST_GATE / math.pi) < _CHANCE_LEVEL else None


def is_ambiguous(crossing: Crossing, lines: Lines, ellipse: np.ndarray) -> bool:
    """Tell whether as many places agree on a point outside the ellipse, by way of other lines."""
    offset = crossing.alternatives - crossing.point
    steps = np.column_stack([offset.real, offset.imag])
    outside = crossing.alternatives[(steps @ np.linalg.pinv(ellipse) * steps).sum(1) > 1]
    votes = votes_of(lines)
    own, theirs = (abs(lines.residuals(each)) < crossing.gate for each in (crossing.point, outside))
    is_other = ((own & ~theirs) @ votes > _OTHER_SHARE * (own @ votes)) & ((theirs & ~own) @ votes > _TIE)
    return bool((is_other & (support(lines, votes, theirs) > support(lines, votes, own) - _TIE)).any())

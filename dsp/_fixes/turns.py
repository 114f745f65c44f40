"""Transmitters that take turns on one frequency. Bearings that run on from each other are one's.

Time is cut into short spells, and each spell is given whole to one point. Points are added for as long as
the spells fit clearly better, and then moved and exchanged, as in k-medoids.
"""

import math

import numpy as np

from dsp._fixes.crossing import GATE_STDS, MAX_CROSSINGS, candidates, step, weight
from dsp._fixes.lines import Lines, wrapped

# Whether there are turns at all.
_LOOKED_BACK = 4  # A run outlives three outliers in a row.
_LONGEST_STEP = 3.5  # Standard deviations of a bearing, which is 2.5 of the step between two.
_QUARTILE_STEP = 0.45  # The same: a quarter of the steps are shorter. Outliers would spoil the median.
# Of its station's bearings meanwhile. An echo that comes and goes beside a source has less.
_LEAST_FILL = 0.6

# Whose they are.
_SPELL = 4  # Bearings of each station. A run must be longer.
_MAX_SPELLS = 200  # That choose the points. It bounds the time.
_PAIRS = 600  # Of lines, whose crossings are tried. Each of five transmitters gets about 24.
_OUTLIERS = 0.15
_ROUNDS = 4
# A spell is clearly a point's own if no other has this much of its evidence. At a third, three stations find
# 88% of the foxes, not all.
_RIVAL_SHARE = 0.55
_LEAST_CLEAR = 0.3  # Of a point's spells, and at least two.
_LEAST_SHARE = 0.25  # Of the bearings of the one that is heard most. A stretch of echoes has fewer.


def turns(lines: Lines, least_scale: float) -> list[np.ndarray]:
    """Mark the lines of each transmitter that takes turns. If none does, return an empty list."""
    time_s, strongest = lines.time_s, lines.is_strongest
    order = np.flatnonzero(strongest)[np.argsort(time_s[strongest], kind="stable")]
    if len(order) <= 2 * _SPELL or not np.isfinite(time_s).all():
        return []
    heard = lines.only(order)
    by_station = np.argsort(heard.station, kind="stable")
    scale, jumps = _jumps(heard.only(by_station), least_scale)
    if not jumps.size:
        return []
    heard, size = heard._replace(std=scale * heard.std), _SPELL * len(np.unique(heard.station))
    spell = np.arange(len(order)) // size
    drawn = spell % math.ceil((spell[-1] + 1) / _MAX_SPELLS) == 0
    points = _points(heard.only(drawn), np.unique(spell[drawn], return_inverse=True)[1])
    # Errors that last can bend a drive's bearings toward two points. But they make no jump between.
    before, after = (
        abs(heard.residuals(points) / heard.std)[:, by_station[each]] < GATE_STDS for each in jumps
    )
    changes = before.any(0) & after.any(0) & ~(before & after).any(0)
    if len(points) < 2 or 2 * changes.sum() < len(points):
        return []
    # A line goes with the spell that ends or begins with it, whichever fits better. So turns end sharply.
    sums = np.cumsum(np.pad(_evidence(heard, points), ((0, 0), (size, size - 1))), axis=1)
    spells = sums[:, size:] - sums[:, :-size]
    owner = np.maximum(spells[:, : len(order)], spells[:, size - 1 :]).argmax(0)
    # A weaker source goes with the strongest of its moment.
    nearest = np.searchsorted(time_s[order], time_s).clip(max=len(order) - 1)
    nearest[order] = np.arange(len(order))
    return [owner[nearest] == number for number in np.unique(owner)]


def _jumps(lines: Lines, least_scale: float) -> tuple[float, np.ndarray]:
    """Return the errors' scale, and the lines before and after each jump from one run to the next."""
    index = np.arange(len(lines.std))
    before = np.maximum(index - np.arange(1, _LOOKED_BACK + 1)[:, None], 0)
    steps = abs(wrapped(lines.bearing - lines.bearing[before])) / lines.std
    steps[(before == index) | (lines.station[before] != lines.station)] = 1e9
    scale = max(float(np.quantile(steps[0], 0.25)) / _QUARTILE_STEP, least_scale)
    run = np.where(steps.min(0) < _LONGEST_STEP * scale, before[steps.argmin(0), index], index)
    while (run != run[run]).any():  # A run is numbered by its first line.
        run = run[run]
    count, last = np.bincount(run, minlength=len(run)), index.copy()
    np.maximum.at(last, run, index)
    starts = np.flatnonzero((count > _SPELL) & (count >= _LEAST_FILL * (last - index + 1)))
    ends, starts = last[starts[:-1]], starts[1:]
    jumps = (
        abs(wrapped(lines.bearing[starts] - lines.bearing[ends])) > _LONGEST_STEP * scale * lines.std[ends]
    )
    return scale, np.array([ends, starts])[:, jumps & (lines.station[starts] == lines.station[ends])]


def _evidence(lines: Lines, points: np.ndarray) -> np.ndarray:
    """Return the log of how much likelier each line is if it points at each point, than as an outlier."""
    misses = np.minimum((lines.residuals(points) / lines.std) ** 2, 50)
    return np.log((1 - _OUTLIERS) * math.sqrt(2 * math.pi) / lines.std * np.exp(-misses / 2) + _OUTLIERS)


def _points(lines: Lines, spell: np.ndarray) -> np.ndarray:
    firsts = np.flatnonzero(np.diff(spell, prepend=-1))

    def fits(points: np.ndarray) -> np.ndarray:
        return np.add.reduceat(_evidence(lines, points), firsts, axis=1)

    def best_beside(points: np.ndarray, tried: np.ndarray, own: np.ndarray) -> complex:
        return complex(tried[np.maximum(own, fits(points).max(0, initial=0)).sum(1).argmax()])

    def moved(points: np.ndarray) -> np.ndarray:
        for _ in range(_ROUNDS):
            owned = np.equal.outer(np.arange(len(points)), fits(points).argmax(0)[spell])
            points = step(points, lines, owned * weight(lines.residuals(points) / lines.std) / lines.std**2)
        return points

    tried = candidates(lines, np.ones(len(spell)), _PAIRS)
    own, points = fits(tried), np.zeros(0, complex)
    for _ in range(MAX_CROSSINGS):  # The first are often compromises between two, so too many are taken.
        points = moved(np.r_[points, best_beside(points, tried, own)])
    while len(points) > 1:
        second, first = np.sort(np.maximum(each := fits(points), 0), axis=0)[-2:]
        counted = first - second, first > 0, second < _RIVAL_SHARE * first
        loss, heard, clear = (np.bincount(each.argmax(0), by, len(points)) for by in counted)
        is_weak = (clear < np.maximum(_LEAST_CLEAR * heard, 2)) | (heard < _LEAST_SHARE * heard.max())
        if not is_weak.any():
            break
        points = moved(np.delete(points, np.where(is_weak, loss, np.inf).argmin()))
    return points

"""How many transmitters the lines point at, and which lines are whose.

Pairs of lines give candidate points, as in RANSAC. Each place has one vote. The best supported point is
then fitted to the lines within its gate, and those that are left over are searched for further points.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from dsp._fixes.lines import Lines

MAX_CROSSINGS = 8  # On one frequency. A fox hunt has five, and a beacon at the finish.
_LEAST_CHECKED = 3  # Lines: two to make a crossing, and one to check it.
_LINES_SHOWING_SCALE = 10  # Among fewer, some lines always agree closely by luck.

# The search.
_PAIRS = 200  # With only a fifth of the lines on one transmitter, 8 pairs are still both on it.
_MAX_VOTERS = 240  # Lines that choose among the candidates. It bounds the time, as do the next two.
_REFINED = 12  # The best candidates, which are refined before the choice.
_REFINING_STEPS = 5
_FAR = 100  # Times the stations' extent: where lines that do not cross are tried.
# The share of the votes that sets the first scale: one of two transmitters has that much. Halved, the error
# of three transmitters' fixes grows by 36%.
_CORE_SHARE = 0.35
_WIDTH_STDS = 3.0  # ω of the weight exp(−r²/ω²). Doubled, 3 of 4 pairs of near transmitters merge.

# The gate.
_GATE_TAIL = 1e-3  # The chance that a good bearing is rejected.
GATE_STDS = -special.ndtri(_GATE_TAIL / 2)
_LEAST_SCALE = 0.02  # Of an assumed error, so that exact bearings have a gate too.
_MAX_ROUNDS = 15  # Of fitting and gating, which stop sooner once no line changes sides.

# Further crossings.
# Of a crossing's lines, those that must fit no other. Doubled, 2 of 4 pairs of near transmitters merge.
_OWN_SHARE = 0.3
_LEAST_LEFT = 0.05  # Of the lines. Fewer are not searched.
_LEAST_GAIN = 10.0  # In log-likelihood. Halved, the error of rough bearings' fixes grows by 8%.


class Crossings(NamedTuple):
    """Each array but the first has a row for each point, and a column for each line."""

    points: np.ndarray
    owned: np.ndarray
    fits: np.ndarray
    """Which lines could be its own, whether they were given to it or to another."""
    scale: float
    """The errors, as a multiple of `std`."""
    log_likelihood: float


def crossings(lines: Lines, is_stated: bool) -> Crossings:
    """Find the best crossing, and then further ones for as long as they explain the lines far better."""
    least_scale, votes = 1.0 if is_stated else _LEAST_SCALE, lines.votes()
    start, scale = _search(lines, 1.0 if is_stated else None)
    best = _settled(np.array([start]), scale, lines, votes, least_scale)
    while len(best.points) < MAX_CROSSINGS:
        left = (abs(lines.residuals(best.points)) > _WIDTH_STDS * scale * lines.std).all(0)
        if left.sum() < max(_LEAST_CHECKED, _LEAST_LEFT * len(left)) or lines.count_places(left) < 2:
            break
        starts = np.r_[best.points, _search(lines.only(left), scale)[0]]
        trial = _settled(starts, scale, lines, votes, least_scale)
        if trial.log_likelihood < best.log_likelihood + _LEAST_GAIN or not _are_apart(trial):
            break
        best = trial
    return best


def support(lines: Lines, votes: np.ndarray, agreement: np.ndarray) -> np.ndarray:
    """Count the places that agree with each point. By the root, part of two places beats all of one."""
    return np.sqrt(agreement * votes @ np.equal.outer(lines.place, np.unique(lines.place))).sum(-1)


def candidates(lines: Lines, votes: np.ndarray, pairs: int = _PAIRS) -> np.ndarray:
    """Return where pairs of lines cross ahead of both stations or, if they do not, a point far along one."""
    if math.comb(len(votes), 2) <= pairs:
        one, other = np.triu_indices(len(votes), min(len(votes) - 1, 1))
    else:
        one, other = np.random.default_rng(0).choice(len(votes), (2, pairs), p=votes / votes.sum())
    ahead, other_ahead = lines.ranges_to_crossings(one, other)
    crosses = (ahead > 0) & (other_ahead > 0) & (lines.place[one] != lines.place[other])
    far = _FAR * (abs(lines.origin - lines.origin[0]).max() or 1.0)
    return lines.origin[one] + np.exp(1j * lines.bearing[one]) * np.where(
        crosses, np.minimum(ahead, far), far
    )


def weight(misses: np.ndarray) -> np.ndarray:
    """Return the weight of a line that misses by so many standard deviations."""
    return np.exp(-np.minimum((misses / _WIDTH_STDS) ** 2, 50))


def _search(lines: Lines, scale: float | None) -> tuple[complex, float]:
    """Return the best supported point, and a first scale of the errors, if none is given."""
    votes = lines.votes()
    if len(votes) > _MAX_VOTERS:
        drawn = np.random.default_rng(0).choice(len(votes), _MAX_VOTERS, replace=False, p=votes / votes.sum())
        lines = lines.only(np.sort(drawn))
        votes = lines.votes()
    points = candidates(lines, votes)
    misses = lines.residuals(points) / lines.std
    if scale is None:
        can_tell = votes.sum() ** 2 >= _LINES_SHOWING_SCALE * (votes @ votes)
        scale = max(_core_scale(abs(misses), votes), _LEAST_SCALE) if can_tell else 1.0
    points = points[np.argsort(-support(lines, votes, weight(misses / scale)))[:_REFINED]]
    for _ in range(_REFINING_STEPS):
        points = step(
            points, lines, weight(lines.residuals(points) / lines.std / scale) * votes / lines.std**2
        )
    agreement = weight(lines.residuals(points) / lines.std / scale)
    return complex(points[support(lines, votes, agreement).argmax()]), scale


def _settled(
    points: np.ndarray, scale: float, lines: Lines, votes: np.ndarray, least_scale: float
) -> Crossings:
    """Share the lines among the points, move the points and set the scale, in turn."""
    owned, priors = np.zeros((len(points), len(votes)), bool), np.ones((len(points), len(votes)))
    # A line that fits two points goes to one by lot. Giving it to the nearer would push them apart.
    lots = np.random.default_rng(0).random(len(votes))
    for _ in range(_MAX_ROUNDS):
        misses = abs(lines.residuals(points)) / lines.std / scale
        fits = misses < GATE_STDS
        chances = priors * np.exp(-(np.minimum(misses, GATE_STDS) ** 2) / 2) * fits + 1e-300
        owner = (np.cumsum(chances / chances.sum(0), 0)[:-1] < lots).sum(0)
        before, owned = owned, np.equal.outer(np.arange(len(points)), owner) & fits
        if (before != owned).mean() <= _GATE_TAIL or min(map(lines.count_places, owned)) < 2:
            break
        priors = np.array([np.bincount(lines.track, own)[lines.track] + 1 for own in owned])
        points = step(points, lines, owned * votes / lines.std**2)
        scale = max(_scale(points, owned, lines, votes), least_scale)
    return Crossings(points, owned, fits, scale, _log_likelihood(points, owned, lines))


def _scale(points: np.ndarray, owned: np.ndarray, lines: Lines, votes: np.ndarray) -> float:
    """One bearing more, which is off by just its stated error, steadies the scale where there are few."""
    misses, shares = (lines.residuals(points) / lines.std)[owned], (votes * owned)[owned]
    count = shares.sum() ** 2 / (shares @ shares)
    return math.sqrt(
        (count * (shares @ misses**2) / shares.sum() + 1) / (max(count - 2 * len(points), 0) + 1)
    )


def _log_likelihood(points: np.ndarray, owned: np.ndarray, lines: Lines) -> float:
    """Each line has a Gaussian error about one of the points, or is an outlier and points anywhere."""
    misses, agrees = lines.residuals(points) / lines.std, owned.any(0)
    variance = max((misses[owned] ** 2).sum() / max(agrees.sum(), 1), _LEAST_SCALE**2)
    density = np.exp(-(misses**2) / (2 * variance)) / lines.std / math.sqrt(2 * math.pi * variance)
    outlier_share = max(1 - agrees.mean(), _GATE_TAIL)
    return float(np.log(owned.mean(1) @ density + outlier_share / (2 * math.pi)).sum())


def _are_apart(found: Crossings) -> bool:
    """Tell whether each point has lines that no other could have. Half of one cloud has few."""
    alone = found.fits.sum(0) == 1
    return all((own & alone).sum() >= max(own.sum() * _OWN_SHARE, _LEAST_CHECKED) for own in found.owned)


def _core_scale(misses: np.ndarray, votes: np.ndarray) -> float:
    """Return the least scale at which some point has a core of lines, beyond the two that make it."""
    order = np.argsort(misses, axis=1)
    free = min(2 * votes.max(), votes.sum() / 2)
    core = free + _CORE_SHARE * (votes.sum() - free)
    last = (np.cumsum(votes[order], axis=1) < core).sum(1)
    rows = np.arange(len(misses))
    return float(misses[rows, order[rows, last]].min()) / special.ndtri(0.5 + _CORE_SHARE)


def step(points: np.ndarray, lines: Lines, weights: np.ndarray) -> np.ndarray:
    """Take a Gauss-Newton step from each point, short enough not to leap over the stations."""
    slopes = lines.slopes(points)
    gradient = (weights * lines.residuals(points) * slopes).sum(1)
    # The normal matrix acts on a step z as (even·z + odd·z̄)/2.
    even, odd = (weights * abs(slopes) ** 2).sum(1) * (1 + 1e-12), (weights * slopes**2).sum(1)
    step = 2 * (even * gradient - odd * gradient.conj()) / (even**2 - abs(odd) ** 2 + 1e-300)
    longest = abs(np.subtract.outer(points, lines.origin)).mean(1) / 2
    return points + step * (longest / (np.maximum(abs(step), longest) + 1e-300))

"""Where most lines cross, and which of them are wild."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from dsp._fixes.lines import Lines, later_at_spot

KEPT_AT_SPOT = 32  # A parked station counts by its latest bearings, so that a fix follows a move.
FAR = 1e5  # Times the stations' extent: as good as infinity.

_PAIRS = 400  # With only a fifth of the lines on one transmitter, 16 pairs are still both on it.
_VOTERS = 400  # Lines, at most, that choose among the crossings.
_CLIMBED = 24  # The best crossings, which are improved before the choice.
_CORE = 0.35  # The share of the votes that sets the first scale: one of two transmitters has that much.
_WIDTH = 3.0  # ω, in standard deviations.
_GATE_TAIL = 1e-3  # The chance that a good bearing is rejected.
_GATE_STDS = -special.ndtri(_GATE_TAIL / 2)
WIDEST_GATE = math.radians(50)
_USUAL_BIAS = math.radians(5)  # What two places cannot rule out in a third, whatever is stated.
_LEAST_SCALE = 0.02  # Of an assumed error, so that exact bearings have a gate too.
_LEAST_FIRST_SCALE = 0.3  # Likewise, for the search: the best of many crossings fits better than is true.
_RIVALS = 200
_MAX_CROSSINGS = 4  # On one frequency.
_LEAST_FURTHER = 3  # Lines of its own, for a further crossing.
_ALONE = 0.3  # Of a crossing's lines, those that must fit no other.
_FAR_BETTER = 10.0  # In log-likelihood. The best crossing of wild lines gains about half of this.


class _Mixture(NamedTuple):
    points: np.ndarray
    owned: np.ndarray
    """For each point, which lines are its own."""
    gate: np.ndarray
    likelihood: float


class Crossing(NamedTuple):
    point: complex
    agrees: np.ndarray
    """Which lines point at it."""
    gate: np.ndarray
    """How far off each line may be."""
    rivals: np.ndarray
    """Other points where many lines cross."""


def votes_of(lines: Lines) -> np.ndarray:
    """Give each place one vote, shared among its lines with more to the latest."""
    votes = 0.5 ** np.minimum(later_at_spot(lines) / KEPT_AT_SPOT, 30)
    return votes / np.bincount(lines.place, votes)[lines.place]


def support(lines: Lines, votes: np.ndarray, agreement: np.ndarray) -> np.ndarray:
    """Count the places that agree with each point. By the root, part of two places beats all of one."""
    return np.sqrt(agreement * votes @ np.equal.outer(lines.place, np.unique(lines.place))).sum(-1)


def crossings(lines: Lines, is_stated: bool) -> list[Crossing]:
    """Find the best crossing, and then further ones for as long as they explain the lines far better."""
    votes = votes_of(lines)
    start, scale, rivals = _search(lines, is_stated)
    starts = np.array([start])
    best = _settled(starts, scale, lines, votes, is_stated)
    while len(starts) < _MAX_CROSSINGS:
        left = (abs(lines.residuals(starts)) > 2.5 * scale * lines.std).all(0)
        if left.sum() < _LEAST_FURTHER or lines.count_places(left) < 2:
            break
        further, _, others = _search(lines.only(left), is_stated)
        starts, rivals = np.r_[starts, further], np.r_[rivals, others]
        trial = _settled(starts, scale, lines, votes, is_stated)
        if trial.likelihood < best.likelihood + _FAR_BETTER or not _are_apart(trial, lines):
            break
        best, starts = trial, trial.points
    points, owned, gate, _ = best
    if len(points) == 1 and (count := lines.count_places(owned[0])) >= 2:
        # A whole place is rejected only if no usual bias explains it: a few others may agree by luck.
        bias = _USUAL_BIAS * _WIDTH / (count - 1) ** 0.75
        unheard = np.bincount(lines.place, votes * owned[0])[lines.place] < 0.25
        gate = np.where(unheard, np.minimum(np.hypot(gate, bias), WIDEST_GATE), gate)
        owned = abs(lines.residuals(points)) < gate
    return [Crossing(complex(point), own, gate, rivals) for point, own in zip(points, owned, strict=True)]


def _search(lines: Lines, is_stated: bool) -> tuple[complex, float, np.ndarray]:
    """Return the best supported point, a first scale of the errors, and the points tried, best first."""
    votes = votes_of(lines)
    random = np.random.default_rng(0)
    drawn = np.arange(len(votes))
    if len(votes) > _VOTERS:
        drawn = np.sort(random.choice(drawn, _VOTERS, replace=False, p=votes / votes.sum()))
    voters = lines.only(drawn)
    shares = votes_of(voters)
    points = _candidates(voters, shares, random)
    misses = abs(voters.residuals(points)) / voters.std
    scale = max(_core_scale(misses, shares), 1.0 if is_stated else _LEAST_FIRST_SCALE)
    points = points[np.argsort(-support(voters, shares, _weight(misses / scale)))]
    best = points[:_CLIMBED]
    for _ in range(5):
        weights = _weight(voters.residuals(best) / voters.std / scale) * shares / voters.std**2
        best = _step(best, voters, weights)
    score = support(voters, shares, _weight(voters.residuals(best) / voters.std / scale))
    return complex(best[score.argmax()]), scale, points[:_RIVALS]


def _settled(points: np.ndarray, scale: float, lines: Lines, votes: np.ndarray, is_stated: bool) -> _Mixture:
    """Share the lines among the points, move the points and set the gate, in turn."""
    gate = np.minimum(_WIDTH * scale * lines.std, WIDEST_GATE)
    owned, priors = np.zeros((len(points), len(votes)), bool), np.ones((len(points), len(votes)))
    # A line that fits two points goes to one by lot. Giving it to the nearer would push them apart.
    lots = np.random.default_rng(0).random(len(votes))
    for _ in range(15):
        residuals = abs(lines.residuals(points))
        chances = priors * np.exp(-np.minimum((residuals / gate * _GATE_STDS) ** 2 / 2, 300))
        chances /= chances.sum(0)
        owner = (np.cumsum(chances, 0)[:-1] < lots).sum(0)
        before, owned = owned, np.equal.outer(np.arange(len(points)), owner) & (residuals < gate)
        if (before == owned).all() or min(map(lines.count_places, owned)) < 2:
            break
        priors = np.array([np.bincount(lines.track, own, len(votes))[lines.track] + 1 for own in owned])
        weights = owned * votes / lines.std**2
        for _ in range(3):
            points = _step(points, lines, weights)
        gate = _gate(points, owned, lines, votes, is_stated)
    misses, agrees = lines.residuals(points) / lines.std, owned.any(0)
    least = _LEAST_SCALE**2 + (0.5 if is_stated else 0)
    variance = max((misses[owned] ** 2).sum() / max(agrees.sum(), 1), least)
    density = np.exp(-(misses**2) / (2 * variance)) / lines.std / math.sqrt(2 * math.pi * variance)
    mixed = owned.mean(1) @ density + max(1 - agrees.mean(), 0.01) / (2 * math.pi)
    return _Mixture(points, owned, gate, float(np.log(mixed).sum()))


def _are_apart(mixture: _Mixture, lines: Lines) -> bool:
    """Tell whether each point has lines that no other could have. Half of one cloud has few."""
    alone = (abs(lines.residuals(mixture.points)) < mixture.gate).sum(0) == 1
    return all((own & alone).sum() >= max(own.sum() * _ALONE, _LEAST_FURTHER) for own in mixture.owned)


def least_squares(point: complex, lines: Lines, weights: np.ndarray) -> complex:
    for _ in range(30):
        before, point = point, complex(_step(np.array([point]), lines, weights)[0])
        if abs(point - before) < 1e-5 * abs(point - lines.origin).mean():
            break
    return point


def _weight(misses: np.ndarray) -> np.ndarray:
    return np.exp(-((misses / _WIDTH) ** 2))


def _candidates(lines: Lines, votes: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return where pairs of lines cross ahead of both stations or, if they do not, a point far along one."""
    if math.comb(len(votes), 2) <= _PAIRS:
        one, other = np.array([(0, 0), *itertools.combinations(range(len(votes)), 2)]).T
    else:
        one, other = random.choice(len(votes), (2, _PAIRS), p=votes / votes.sum())
    along, across = np.exp(1j * lines.bearing[one]), np.exp(1j * lines.bearing[other])
    base, sine = lines.origin[other] - lines.origin[one], (along.conj() * across).imag
    sine[sine == 0] = 1e-300
    with np.errstate(over="ignore"):
        ahead, other_ahead = (base.conj() * across).imag / sine, (base.conj() * along).imag / sine
    crosses = (ahead > 0) & (other_ahead > 0) & (lines.place[one] != lines.place[other])
    far = FAR * (abs(lines.origin - lines.origin[0]).max() or 1.0)
    return lines.origin[one] + along * np.where(crosses, np.minimum(ahead, far), far)


def _core_scale(misses: np.ndarray, votes: np.ndarray) -> float:
    """Return the least scale at which some point has a core of lines, beyond the two that make it."""
    order = np.argsort(misses, axis=1)
    free = min(2 * votes.max(), votes.sum() / 2)
    core = free + _CORE * (votes.sum() - free)
    last = (np.cumsum(votes[order], axis=1) < core).sum(1)
    rows = np.arange(len(misses))
    return (
        float(misses[rows, order[rows, last]].min()) / special.ndtri(0.5 + _CORE)
        if votes.sum() > 4.5
        else 1.0
    )


def _step(points: np.ndarray, lines: Lines, weights: np.ndarray) -> np.ndarray:
    """Take a step of Gauss and Newton from each point, short enough not to leap over the stations."""
    slopes = lines.slopes(points)
    pull = (weights * lines.residuals(points) * slopes).sum(1)
    # The normal matrix acts on a step z as (even·z + odd·z̄)/2.
    even, odd = (weights * abs(slopes) ** 2).sum(1) * (1 + 1e-12), (weights * slopes**2).sum(1)
    step = 2 * (even * pull - odd * pull.conj()) / (even**2 - abs(odd) ** 2 + 1e-300)
    longest = abs(np.subtract.outer(points, lines.origin)).mean(1) / 2
    return points + step * (longest / (np.maximum(abs(step), longest) + 1e-300))


def _gate(
    points: np.ndarray, owned: np.ndarray, lines: Lines, votes: np.ndarray, is_stated: bool
) -> np.ndarray:
    """Return how far off a good line may be, going by those that agree, and by where they put the points."""
    misses, shares = (lines.residuals(points) / lines.std)[owned], (votes * owned)[owned]
    count = shares.sum() ** 2 / (shares @ shares)
    spare = max(count - 2 * len(points), 0)
    # One bearing that is off by just its stated error steadies the scale where there are few.
    variance = (count * (shares @ misses**2) / shares.sum() + (count < 20)) / (spare + 1)
    limit = max(
        -special.stdtrit(spare + 4, _GATE_TAIL / 2) * math.sqrt(variance) if spare else 0,
        _GATE_STDS * (1 if is_stated or not spare else _LEAST_SCALE),
    )
    slopes = lines.slopes(points[0]) / lines.std
    design = np.column_stack([slopes.real, slopes.imag])
    leverage = (design @ np.linalg.pinv(design[owned[0]].T @ design[owned[0]]) * design).sum(1)
    return np.minimum(limit * lines.std * np.sqrt(1 + np.minimum(leverage, 3)), WIDEST_GATE)

"""Where most lines cross, and which of them are outliers.

Pairs of lines give candidate points, as in RANSAC. Each place has one vote. The best supported point is
then fitted to the lines within its gate, and those that are left over are searched for further points.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from dsp._fixes.lines import Lines, later_at_spot

# A parked station counts by its latest bearings. Halved, an hour's error grows by 60%; doubled, a fix lags a
# walker, and its ellipse misses.
KEPT_AT_SPOT = 32
FAR = 1e5  # Times the stations' extent: as good as infinity.
LEAST_CHECKED = 3  # Lines: two to make a crossing, and one to check it.
# Fewer cannot show the errors' scale. At 3, three stations with one off give `no_range`, not `ambiguous`.
PLACES_SHOWING_SCALE = 5

# The search.
_PAIRS = 400  # With only a fifth of the lines on one transmitter, 16 pairs are still both on it.
_MAX_VOTERS = 400  # Lines that choose among the candidates. It bounds the time, as do the next two.
_REFINED = 12  # The best candidates, which are refined before the choice.
_MAX_ALTERNATIVES = 200
_REFINING_STEPS = 5  # Halved or doubled, 1 of 372 verdicts changes.
# The share of the votes that sets the first scale: one of two transmitters has that much. Halved, 4 more of
# 12 drives with mostly outliers get a fix, and the error of three transmitters' fixes grows by 36%.
_CORE_SHARE = 0.35
_WIDTH_STDS = 3.0  # ω of the weight exp(−r²/ω²). Doubled, 3 of 4 pairs of near transmitters merge.

# The gate.
_GATE_TAIL = 1e-3  # The chance that a good bearing is rejected.
_GATE_STDS = -special.ndtri(_GATE_TAIL / 2)
_PRIOR_DEGREES_OF_FREEDOM = 4  # Of its Student's t. Halved or doubled, 1 of 12 short drives loses its fix.
WIDEST_GATE = math.radians(50)  # Halved, the ellipses of two real beacons miss them; doubled, one does.
# What two places cannot rule out in a third, whatever is stated. Doubled, the error with one station off
# doubles too.
_USUAL_BIAS = math.radians(5)
_LEAST_SCALE = 0.02  # Of an assumed error, so that exact bearings have a gate too.
_MAX_ROUNDS = 15  # Of fitting and gating, which stop sooner once no line changes sides.

# Further crossings.
_MAX_CROSSINGS = 4  # On one frequency.
# Of a crossing's lines, those that must fit no other. Doubled, 2 of 4 pairs of near transmitters merge.
_OWN_SHARE = 0.3
_LEAST_GAIN = 10.0  # In log-likelihood. Halved, the error of rough bearings' fixes grows by 8%.


class _Mixture(NamedTuple):
    points: np.ndarray
    owned: np.ndarray
    """For each point, which lines are its own."""
    gate: np.ndarray
    log_likelihood: float


class Crossing(NamedTuple):
    point: complex
    agrees: np.ndarray
    """Which lines point at it."""
    gate: np.ndarray
    """How far off each line may be."""
    alternatives: np.ndarray
    """Other points where many lines cross."""


def votes_of(lines: Lines) -> np.ndarray:
    """Give each place one vote, shared among its lines with more to the latest."""
    votes = 0.5 ** np.minimum(later_at_spot(lines) / KEPT_AT_SPOT, 30)  # None may round to 0.
    return votes / np.bincount(lines.place, votes)[lines.place]


def support(lines: Lines, votes: np.ndarray, agreement: np.ndarray) -> np.ndarray:
    """Count the places that agree with each point. By the root, part of two places beats all of one."""
    return np.sqrt(agreement * votes @ np.equal.outer(lines.place, np.unique(lines.place))).sum(-1)


def crossings(lines: Lines, is_stated: bool) -> list[Crossing]:
    """Find the best crossing, and then further ones for as long as they explain the lines far better."""
    votes = votes_of(lines)
    start, scale, alternatives = _search(lines, is_stated)
    starts = np.array([start])
    best = _settled(starts, scale, lines, votes, is_stated)
    while len(starts) < _MAX_CROSSINGS:
        left = (abs(lines.residuals(starts)) > _WIDTH_STDS * scale * lines.std).all(0)
        if left.sum() < LEAST_CHECKED or lines.count_places(left) < 2:
            break
        further, _, others = _search(lines.only(left), is_stated)
        starts, alternatives = np.r_[starts, further], np.r_[alternatives, others]
        trial = _settled(starts, scale, lines, votes, is_stated)
        if trial.log_likelihood < best.log_likelihood + _LEAST_GAIN or not _are_apart(trial, lines):
            break
        best, starts = trial, trial.points
    points, owned, gate, _ = _allowing_for_bias(best, lines, votes)
    return [
        Crossing(complex(point), own, gate, alternatives) for point, own in zip(points, owned, strict=True)
    ]


def _allowing_for_bias(mixture: _Mixture, lines: Lines, votes: np.ndarray) -> _Mixture:
    """A whole place is rejected only if no usual bias explains it: a few others may agree by luck."""
    points, owned, gate, _ = mixture
    if len(points) > 1 or (agreeing := lines.count_places(owned[0])) < 2:
        return mixture
    bias = _USUAL_BIAS * _WIDTH_STDS / (agreeing - 1)
    is_mostly_rejected = np.bincount(lines.place, votes * owned[0])[lines.place] < 0.5
    gate = np.where(is_mostly_rejected, np.minimum(np.hypot(gate, bias), WIDEST_GATE), gate)
    return mixture._replace(owned=abs(lines.residuals(points)) < gate, gate=gate)


def _search(lines: Lines, is_stated: bool) -> tuple[complex, float, np.ndarray]:
    """Return the best supported point, a first scale of the errors, and the points tried, best first."""
    votes = votes_of(lines)
    random = np.random.default_rng(0)
    drawn = np.arange(len(votes))
    if len(votes) > _MAX_VOTERS:
        drawn = np.sort(random.choice(drawn, _MAX_VOTERS, replace=False, p=votes / votes.sum()))
    voters = lines.only(drawn)
    shares = votes_of(voters)
    points = _candidates(voters, shares, random)
    misses = abs(voters.residuals(points)) / voters.std
    can_tell = voters.count_places(shares > 0) >= PLACES_SHOWING_SCALE
    scale = max(_core_scale(misses, shares) if can_tell else 1.0, 1.0 if is_stated else _LEAST_SCALE)
    points = points[np.argsort(-support(voters, shares, _weight(misses / scale)))]
    best = points[:_REFINED]
    for _ in range(_REFINING_STEPS):
        weights = _weight(voters.residuals(best) / voters.std / scale) * shares / voters.std**2
        best = _step(best, voters, weights)
    score = support(voters, shares, _weight(voters.residuals(best) / voters.std / scale))
    return complex(best[score.argmax()]), scale, points[:_MAX_ALTERNATIVES]


def _settled(points: np.ndarray, scale: float, lines: Lines, votes: np.ndarray, is_stated: bool) -> _Mixture:
    """Share the lines among the points, move the points and set the gate, in turn."""
    gate = np.minimum(_WIDTH_STDS * scale * lines.std, WIDEST_GATE)
    owned, priors = np.zeros((len(points), len(votes)), bool), np.ones((len(points), len(votes)))
    # A line that fits two points goes to one by lot. Giving it to the nearer would push them apart.
    lots = np.random.default_rng(0).random(len(votes))
    for _ in range(_MAX_ROUNDS):
        residuals = abs(lines.residuals(points))
        chances = priors * np.exp(-np.minimum((residuals / gate * _GATE_STDS) ** 2 / 2, 300))
        chances /= chances.sum(0)
        owner = (np.cumsum(chances, 0)[:-1] < lots).sum(0)
        before, owned = owned, np.equal.outer(np.arange(len(points)), owner) & (residuals < gate)
        if (before == owned).all() or min(map(lines.count_places, owned)) < 2:
            break
        priors = np.array([np.bincount(lines.track, own, len(votes))[lines.track] + 1 for own in owned])
        points = _step(points, lines, owned * votes / lines.std**2)
        gate = _gate(points, owned, lines, votes, is_stated)
    return _Mixture(points, owned, gate, _log_likelihood(points, owned, lines))


def _log_likelihood(points: np.ndarray, owned: np.ndarray, lines: Lines) -> float:
    """Each line has a Gaussian error about one of the points, or is an outlier and points anywhere."""
    misses, agrees = lines.residuals(points) / lines.std, owned.any(0)
    variance = max((misses[owned] ** 2).sum() / max(agrees.sum(), 1), _LEAST_SCALE**2)
    density = np.exp(-(misses**2) / (2 * variance)) / lines.std / math.sqrt(2 * math.pi * variance)
    outlier_share = max(1 - agrees.mean(), _GATE_TAIL)
    return float(np.log(owned.mean(1) @ density + outlier_share / (2 * math.pi)).sum())


def _are_apart(mixture: _Mixture, lines: Lines) -> bool:
    """Tell whether each point has lines that no other could have. Half of one cloud has few."""
    alone = (abs(lines.residuals(mixture.points)) < mixture.gate).sum(0) == 1
    return all((own & alone).sum() >= max(own.sum() * _OWN_SHARE, LEAST_CHECKED) for own in mixture.owned)


def least_squares(point: complex, lines: Lines, weights: np.ndarray) -> complex:
    for _ in range(30):
        before, point = point, complex(_step(np.array([point]), lines, weights)[0])
        if abs(point - before) < 1e-5 * abs(point - lines.origin).mean():
            break
    return point


def _weight(misses: np.ndarray) -> np.ndarray:
    return np.exp(-((misses / _WIDTH_STDS) ** 2))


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
    core = free + _CORE_SHARE * (votes.sum() - free)
    last = (np.cumsum(votes[order], axis=1) < core).sum(1)
    rows = np.arange(len(misses))
    return float(misses[rows, order[rows, last]].min()) / special.ndtri(0.5 + _CORE_SHARE)


def _step(points: np.ndarray, lines: Lines, weights: np.ndarray) -> np.ndarray:
    """Take a Gauss-Newton step from each point, short enough not to leap over the stations."""
    slopes = lines.slopes(points)
    gradient = (weights * lines.residuals(points) * slopes).sum(1)
    # The normal matrix acts on a step z as (even·z + odd·z̄)/2.
    even, odd = (weights * abs(slopes) ** 2).sum(1) * (1 + 1e-12), (weights * slopes**2).sum(1)
    step = 2 * (even * gradient - odd * gradient.conj()) / (even**2 - abs(odd) ** 2 + 1e-300)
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
    variance = (count * (shares @ misses**2) / shares.sum() + 1) / (spare + 1)
    limit = _GATE_STDS
    if spare:
        students_t = -special.stdtrit(spare + _PRIOR_DEGREES_OF_FREEDOM, _GATE_TAIL / 2)
        limit = max(students_t * math.sqrt(variance), limit * (1 if is_stated else _LEAST_SCALE))
    slopes = lines.slopes(points[0]) / lines.std
    design = np.column_stack([slopes.real, slopes.imag])
    leverage = (design @ np.linalg.pinv(design[owned[0]].T @ design[owned[0]]) * design).sum(1)
    return np.minimum(limit * lines.std * np.sqrt(1 + leverage), WIDEST_GATE)

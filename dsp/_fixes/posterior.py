"""The posterior of one transmitter's position over the plane.

Any place may be wrong. So the posterior is a sum over hypotheses, each of which says which places are right,
and which of its directions each one means. Its ellipse, its heat map and whether it has a range all follow.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from dsp._fixes.crossing import candidates
from dsp._fixes.errors import Likelihood, log_prior
from dsp._fixes.plane import Prior, best_fit, summed
from dsp._fixes.pooling import Pooled

_WRONG, _RIGHT = 0.5, 5.0  # The Beta prior of the share of places that are wrong. Its mean is an eleventh.
_NOTHING_PRIOR = 0.02  # The chance that no transmitter is there, and every bearing is an outlier.
_MAX_HYPOTHESES = 6
_WIDER_COSTS = 0, 2, 4  # In log-likelihood: the rough chance of errors at each of the three scales tried.
_WORTH_SUMMING = 10.0  # How far a hypothesis's rough log-likelihood may lie below the best one's.
# Hypotheses count as one if they share so much, and lie within so much of the range.
_ALIKE, _NEAR = 0.85, 0.25
_BEST_FIT_WITHIN = 0.25  # Of the ellipse: how far from the posterior's median the position may lie.


class Hypothesis(NamedTuple):
    right: np.ndarray
    """Which of the pooled lines point at the transmitter."""
    likelihood: Likelihood
    fit: complex
    points: np.ndarray
    log_mass: np.ndarray


class Ellipse(NamedTuple):
    centre: complex
    matrix: np.ndarray
    """North, then east. Its eigenvalues are the semi-axes squared."""

    def radii(self, points: np.ndarray | complex) -> np.ndarray:
        """Return how far out each point lies: 1 on the edge."""
        offset = np.stack([np.real(points - self.centre), np.imag(points - self.centre)], -1)
        return np.sqrt(np.maximum((offset @ np.linalg.inv(self.matrix) * offset).sum(-1), 0))

    def axes(self) -> tuple[float, float, float]:
        """Return the two semi-axes, and the major one's compass bearing in degrees."""
        squares, axes = np.linalg.eigh(self.matrix)
        minor, major = np.sqrt(np.maximum(squares, 0)).tolist()
        return major, minor, math.degrees(math.atan2(axes[1, 1], axes[0, 1])) % 180


class Posterior:
    def __init__(self, pooled: Pooled, start: complex, scale: float, is_stated: bool) -> None:
        """`start` is where most lines cross. `hypotheses` is empty if no two places agree on anything."""
        lines, places = pooled.lines, len(np.unique(pooled.lines.place))
        self.prior, errors = Prior.about(lines.origin), log_prior(pooled, is_stated)
        found = []
        for right, near in _worth_summing(pooled, start, scale):
            likelihood = Likelihood(lines.only(right), pooled.sizes[right], errors, near)
            fit = best_fit(near, likelihood)
            points, log_mass = summed(likelihood, self.prior, fit)
            # Each is measured against outliers, whose density is 1/2π.
            log_mass += _log_chance(right.sum(), places) + (pooled.log_trust[right] + _LOG_TURN).sum()
            found.append(Hypothesis(right, likelihood, fit, points, log_mass))
        masses = [special.logsumexp(each.log_mass) for each in found]
        total = special.logsumexp([-np.inf, *masses])
        self.hypotheses = [
            found[at]._replace(log_mass=found[at].log_mass - total) for at in np.argsort(masses)
        ]
        self.hypotheses.reverse()
        """The likeliest first. Their masses add up to 1."""
        nothing = (
            _NOTHING_PRIOR + math.exp(_log_chance(0, places)) + places * math.exp(_log_chance(1, places))
        )
        self.is_chance = bool(total < math.log(nothing))
        """Outliers explain the lines better than any transmitter."""

    def weighted_points(self) -> tuple[np.ndarray, np.ndarray]:
        points, log_mass = zip(*((each.points, each.log_mass) for each in self.hypotheses), strict=True)
        return np.concatenate(points), np.exp(np.concatenate(log_mass))

    def ellipse(self) -> Ellipse:
        """Return that which holds 95% of it."""
        return _holding(*self.weighted_points(), self.hypotheses[0].fit)

    def mass_apart(self) -> float:
        """Return how much of it lies far from where the likeliest hypothesis puts the transmitter."""
        best, (points, mass) = self.hypotheses[0], self.weighted_points()
        if len(self.hypotheses) == 1:
            return 0.0
        own = _holding(best.points, np.exp(best.log_mass), best.fit)
        return float(mass[len(best.points) :] @ (own.radii(points[len(best.points) :]) > 2))


_LOG_TURN = math.log(2 * math.pi)


def _log_chance(right: np.ndarray | int, places: int) -> np.ndarray:
    """Return the prior chance that just these places are right."""
    return special.betaln(_WRONG + places - right, _RIGHT + right) - special.betaln(_WRONG, _RIGHT)


def _worth_summing(pooled: Pooled, start: complex, scale: float) -> Iterator[tuple[np.ndarray, complex]]:
    """Yield the lines that agree about the best crossings, at several scales, and each crossing."""
    lines = pooled.lines
    points = np.r_[start, candidates(lines, np.exp(pooled.log_trust))]
    # The bearings that agree best may understate the errors, as when each station has a bias.
    std = np.minimum(np.array([scale, 2.5 * scale, max(6 * scale, 2)])[:, None, None] * lines.std, 1)
    gains = pooled.log_trust + _LOG_TURN / 2 - np.log(std) - (lines.residuals(points) / std) ** 2 / 2
    gains = gains.reshape(-1, len(lines.std))
    firsts, place = np.unique(lines.place, return_index=True, return_inverse=True)[1:]
    is_best_of_place = gains == np.maximum.reduceat(gains, firsts, axis=1)[:, place]
    right = is_best_of_place & (gains > math.log(_WRONG / _RIGHT))
    counts = right.sum(1)
    scores = np.where(counts >= 2, (gains * right).sum(1) + _log_chance(counts, len(firsts)), -np.inf)
    scores -= np.repeat(_WIDER_COSTS, len(points))
    scores[scores < scores.max() - _WORTH_SUMMING] = -np.inf
    scores[0] += _WORTH_SUMMING  # The start is a fit, where the other points are only crossings.
    for _ in range(_MAX_HYPOTHESES):
        if scores[best := scores.argmax()] == -np.inf:
            return
        yield right[best], (point := complex(points[best % len(points)]))
        shared = (right & right[best]).sum(1) / (right | right[best]).sum(1)
        is_near = np.resize(abs(points - point) < _NEAR * abs(lines.origin - point).mean(), len(scores))
        scores[(shared == 1) | (is_near & (shared > _ALIKE))] = -np.inf


def quantile(values: np.ndarray, mass: np.ndarray, share: float | np.ndarray) -> np.ndarray:
    order = np.argsort(values)
    return np.interp(share * mass.sum(), np.cumsum(mass[order]) - mass[order] / 2, values[order])


def _holding(points: np.ndarray, mass: np.ndarray, fit: complex) -> Ellipse:
    """Return the ellipse that holds 95% of the mass: about the best fit, unless most lies elsewhere."""
    median = complex(quantile(points.real, mass, 0.5), quantile(points.imag, mass, 0.5))
    about_median = _about(median, points, mass)
    pull = min(1.0, _BEST_FIT_WITHIN / (float(about_median.radii(fit)) + 1e-300))
    return _scaled(about_median._replace(centre=median + pull * (fit - median)), points, mass)


def _about(centre: complex, points: np.ndarray, mass: np.ndarray) -> Ellipse:
    """The shape is that of the mass inside, since the tail may have no end."""
    ellipse = _scaled(Ellipse(centre, np.eye(2)), points, mass)
    offsets = np.array([(points - centre).real, (points - centre).imag])
    for _ in range(3):
        moments = offsets * (mass * (ellipse.radii(points) <= 1)) @ offsets.T
        ellipse = _scaled(
            Ellipse(centre, moments + (1e-12 * moments.trace() + 1e-60) * np.eye(2)), points, mass
        )
    return ellipse


def _scaled(ellipse: Ellipse, points: np.ndarray, mass: np.ndarray) -> Ellipse:
    return ellipse._replace(matrix=ellipse.matrix * quantile(ellipse.radii(points), mass, 0.95) ** 2)

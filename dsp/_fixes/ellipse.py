"""How far a fix may be off, given that bearings taken near each other share their errors.

Each error has a part of its own and a part that fades with distance from where it was taken. That part's
share and reach, and the scale of both, are unknown. Each choice of the three is weighed by the residuals'
restricted likelihood, and the ellipse holds 95% of the resulting mixture. With few bearings that widens it as
Student's t would.
"""

import math
from typing import NamedTuple

import numpy as np

from dsp._fixes.lines import Lines

CHI2_95 = -2 * math.log(0.05)

_ODDS = np.r_[0, 2.0 ** np.arange(-7, 10.1, 0.5)]  # Of the shared variance to a bearing's own.
_SHARES = _ODDS / (1 + _ODDS)
# The prior chance that nothing is shared. At 0.3 ellipses are 8% larger, and at 0.8 they are 4% smaller.
_INDEPENDENT = 0.6
_SHARE_PRIOR = np.r_[_INDEPENDENT, np.full(len(_ODDS) - 1, (1 - _INDEPENDENT) / (len(_ODDS) - 1))]
# As shares of the stations' extent. The last is an error of a station's compass, which goes where it goes.
# Halving or doubling the others moves ellipses by 2%, and an even prior moves those of some scenes by 6%.
_REACHES = np.array([1e-6, 0.02, 0.06, 0.2, 1e6])
_REACH_PRIOR = np.array([0.1, 0.25, 0.25, 0.25, 0.15])
_LOG_SCALES = np.r_[-4:-0.2:0.05, -0.2:0.2:0.02, 0.2:3.5:0.05]  # Finest where the stated errors are right.
_VARIANCES = np.exp(2 * _LOG_SCALES)
# Of the log of the scale, where the stated errors are right. Halved, an hour's ellipse is 9% larger.
_STATED_SPREAD = 0.04
# The prior chance that they are too small. Halved, ellipses are 2% smaller; doubled, 4% larger.
_UNDERSTATED_PRIOR = 0.3
# Few places cannot tell, so that chance is multiplied by (1 − offset/places)^power. With the power halved,
# two stations' ellipse is 8% larger; doubled, that of three with one off is 45% smaller.
_FEW_PLACES_OFFSET, _FEW_PLACES_POWER = 1.5, 2.5
# Of the log of the scale, where no error is stated. Halved, a few bearings' ellipse is 10% smaller; doubled,
# 12% larger.
_ASSUMED_SPREAD = 0.5
# Errors this large are echoes, which are shared in ways that residuals do not show: the ellipse doubles.
# It was set on two real beacons. Doubled, the ellipse misses one; halved, 4 more of 372 trials get no fix.
_ECHOING = math.radians(20)
_MEDIAN_STEP = 0.954  # Standard deviations: the median size of the difference of two Gaussian errors.
# Of the variance: repeated rows are not proof of a perfect bearing. Without it, 3 more of 12 such fixes miss.
_LEAST_SCATTER = 1e-3


class Errors(NamedTuple):
    weights: np.ndarray
    """What each counted line should weigh. The lines of a place weigh less the more they share."""
    ellipse: np.ndarray
    """The 95% ellipse as a matrix, north then east: its eigenvalues are the semi-axes squared."""
    bound: float
    """How much the weighted sum of squares rises at the ellipse's edge."""
    scale: float
    """The errors, as a multiple of those stated."""


class _Pooled(NamedTuple):
    """The mean line of each place, in units of the error that it would have if nothing were shared."""

    misses: np.ndarray
    slopes: np.ndarray
    shared: np.ndarray
    """For each reach, the covariance if everything were shared."""
    scatter: float
    """The sum of squares within the places."""
    repeats: int
    """Its degrees of freedom."""


def errors_at(point: complex, lines: Lines, counted: np.ndarray, is_stated: bool) -> Errors:
    """Judge a fit to the `counted` lines. All tell of the errors. Raise LinAlgError if they are parallel."""
    chance = _posterior(_pooled(point, lines), is_stated)
    lines = lines.only(counted)
    _, slopes, shared, _, _ = _pooled(point, lines)
    expected = chance @ _VARIANCES
    weights = 1 / ((1 - _SHARES) @ expected.sum(1) + _SHARES @ expected.sum(1) * shared[0].diagonal())
    normal = slopes.T * weights @ slopes
    gain = np.linalg.solve(normal, slopes.T * weights)
    # The fit's covariance for each share and reach. Their mean is the ellipse's shape.
    share = _SHARES[:, None, None, None]
    sandwiches = (1 - share) * (gain @ gain.T) + share * (gain @ shared @ gain.T)
    shape = np.einsum("ab,abij->ij", expected, sandwiches)
    sizes = np.einsum("ij,abji->ab", np.linalg.inv(shape), sandwiches)[..., None] / 2 * _VARIANCES
    likely = chance > 1e-7
    ellipse = shape * _quantile(chance[likely], sizes[likely])
    scale = math.exp(chance.sum((0, 1)) @ _LOG_SCALES)
    ellipse *= (1 + min(scale * np.median(lines.std) / _ECHOING, 1) ** 4) ** 2
    line_weights = weights[np.unique(lines.place, return_inverse=True)[1]] / lines.std**2
    ellipse = _covering(ellipse, CHI2_95 * _of_arrays(point, lines, line_weights))
    major = np.linalg.eigh(ellipse)[1][:, 1]
    bound = float(major @ ellipse @ major / (major @ np.linalg.solve(normal, major)))
    return Errors(line_weights, ellipse, bound, scale)


def _of_arrays(point: complex, lines: Lines, weights: np.ndarray) -> np.ndarray:
    """Return the fix's covariance from the arrays' own errors, which the residuals hardly show.

    A channel's error turns a bearing by a sinusoid of its angle, and a compass's turns every one alike.
    """
    slopes, residuals = lines.slopes(point), lines.residuals(point)
    design = np.array([slopes.real, slopes.imag])
    gain = np.linalg.solve(design * weights @ design.T, design * weights)
    covariance = np.zeros((2, 2))
    for station in np.unique(lines.station):
        own = lines.station == station
        # What changes from one bearing to the next is no lasting error.
        steps = abs(np.diff(residuals[own]))
        changing = np.median(steps) / _MEDIAN_STEP if len(steps) else 0.0
        lasting = np.median(lines.std[own] ** 2 - np.maximum(lines.noise_std[own], changing) ** 2)
        aoa = lines.aoa[own]
        moves = gain[:, own] @ np.column_stack([np.cos(aoa), np.sin(aoa), np.ones_like(aoa)])
        covariance += max(lasting, 0) / 2 * moves @ moves.T
    return covariance


def _covering(ellipse: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the least ellipse that holds both."""
    root = np.linalg.cholesky(ellipse)
    ratios, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, other).T))
    return root @ axes * np.maximum(ratios, 1) @ (root @ axes).T


def _pooled(point: complex, lines: Lines) -> _Pooled:
    place = np.unique(lines.place, return_inverse=True)[1]
    precision, residuals, slopes = lines.std**-2.0, lines.residuals(point), lines.slopes(point)
    total, counts = np.bincount(place, precision), np.bincount(place)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(place, precision * values) / total

    origin = mean(lines.origin.real) + 1j * mean(lines.origin.imag)
    station = np.zeros(len(total), int)
    station[place] = lines.station
    apart = abs(np.subtract.outer(origin, origin))
    fading = np.exp(-apart / (apart.max() or 1) / _REACHES[:, None, None]) * np.equal.outer(station, station)
    repeats = len(place) - len(total)
    return _Pooled(
        mean(residuals) * np.sqrt(total),
        np.column_stack([mean(slopes.real), mean(slopes.imag)]) * np.sqrt(total)[:, None],
        fading * np.sqrt(np.outer(counts, counts)),
        max(precision @ (residuals - mean(residuals)[place]) ** 2, _LEAST_SCATTER * repeats),
        repeats,
    )


def _posterior(pooled: _Pooled, is_stated: bool) -> np.ndarray:
    """Return the chance of each share, reach and scale."""
    misses, slopes, shared, scatter, repeats = pooled
    values, vectors = np.linalg.eigh(shared)
    own = 1 - _SHARES[:, None]
    spectrum = own[..., None] + _SHARES[:, None, None] * np.maximum(values, 0)
    both = vectors.mT @ np.column_stack([slopes, misses])
    gram = both.mT @ (both / spectrum[..., None])
    information, score = gram[..., :2, :2], gram[..., :2, 2:]
    squares = gram[..., 2, 2] - (score * np.linalg.solve(information, score)).sum((-2, -1)) + scatter / own
    volume = np.log(spectrum).sum(-1) + np.linalg.slogdet(information)[1] + repeats * np.log(own)
    deviance = volume[..., None] + squares[..., None] / _VARIANCES
    deviance += (len(misses) + repeats - 2) * 2 * _LOG_SCALES
    log = _log_prior(len(misses), is_stated) + np.log(np.outer(_SHARE_PRIOR, _REACH_PRIOR))[..., None]
    log += np.log(np.gradient(_LOG_SCALES)) - deviance / 2
    chance = np.exp(np.maximum(log - log.max(), -50))
    return chance / chance.sum()


def _log_prior(places: int, is_stated: bool) -> np.ndarray:
    if not is_stated:
        # Student's t with 3 degrees of freedom, on each side: little scatter is no sign of a large bias.
        own = _LOG_SCALES + np.log(1 - _SHARES)[:, None, None] / 2
        sides = np.minimum(own, 0), np.maximum(_LOG_SCALES, 0)
        below, above = (np.log1p((side / _ASSUMED_SPREAD) ** 2 / 3) for side in sides)
        return -2 * (below + above)
    right = np.exp(-((_LOG_SCALES / _STATED_SPREAD) ** 2) / 2) / (_STATED_SPREAD * math.sqrt(2 * math.pi))
    small = np.exp(-_LOG_SCALES) * (_LOG_SCALES > 0)
    understated = _UNDERSTATED_PRIOR * (1 - _FEW_PLACES_OFFSET / places) ** _FEW_PLACES_POWER
    return np.log((1 - understated) * right + understated * small + 1e-300)


def _quantile(chance: np.ndarray, sizes: np.ndarray) -> float:
    """Return the squared radius that holds 95% of a mixture of round Gaussians with these variances."""
    if not (sizes > 0).all():
        raise np.linalg.LinAlgError
    square = CHI2_95 * sizes.min()
    for _ in range(50):  # The tail's logarithm is convex, so Newton's method rises steadily to the root.
        tails = chance * np.exp(-square / (2 * sizes))
        square += (step := math.log(tails.sum() / 0.05) * tails.sum() / (tails @ (0.5 / sizes)))
        if abs(step) < 1e-4 * square:
            break
    return float(square)

"""The posterior of a linear model whose Gaussian prior is a mixture, in real numbers."""

import math
from typing import NamedTuple

import numpy as np

from dsp._kernels.jit import Count1, Real1, Real2, Real3, helper, kernel
from dsp._kernels.small import short_loops

_NEGLIGIBLE = 1e-5  # A component with less weight moves no interval.
_LAST_STEP = 1e-2  # Of a half-width. A Newton step leaves about its square.
_MOST_STEPS = 40


class Components(NamedTuple):
    """The last two axes run over the rows of `sizes`, and over no extra cause and then each of them."""

    log_likelihoods: Real2
    means: Real3
    """Of each wanted coefficient."""
    variances: Real3


@helper
def _whiten(covariance: Real2, columns: Real2, out: Real2) -> float:
    """Put L⁻¹·columns in `out` and L in `covariance`, where that is LLᵀ. Return log det L."""
    total = 0.0
    for i in range(len(columns)):
        for g in range(columns.shape[1]):
            out[i, g] = columns[i, g]
        for j in range(i + 1):
            entry = covariance[i, j]
            for k in range(j):
                entry -= covariance[i, k] * covariance[j, k]
            covariance[i, j] = entry = entry / covariance[j, j] if j < i else math.sqrt(entry)
            if j < i:
                for g in range(columns.shape[1]):
                    out[i, g] -= entry * out[j, g]
        for g in range(columns.shape[1]):
            out[i, g] /= covariance[i, i]
        total += math.log(covariance[i, i])
    return total


@helper
def _products(rows: Real2, first: int, second: int, step: int, out: Real1) -> None:
    """Each column from `first` on times column `second`, or with a `step` of 1 the like from that one on."""
    for g in range(len(out)):
        out[g] = 0.0
    for row in rows:
        own, others, other = row[first:], row[second:], row[second]
        for g in range(len(out)):
            out[g] += own[g] * (others[g] if step else other)


@kernel
def condition(causes: Real2, kinds: Count1, sizes: Real2, columns: Real2, wanted: int) -> Components:
    """data = the wanted effects + the causes + perhaps one extra cause + noise of unit variance.

    Each effect has a Gaussian coefficient. That of a row of `causes` has the variance `sizes[:, its kind]`,
    and the others' have 1. `columns` holds the data, the wanted effects, and the extra causes. Each of
    those has two effects: all the first ones come before the second ones, and both halves start with zeros.
    """
    short_loops()
    (length, width), start = columns.shape, 1 + wanted
    extras = (width - start) // 2
    shapes = np.zeros((sizes.shape[1] + 1, length, length))
    for i in range(length):
        shapes[-1, i, i] = 1.0
        for j in range(i + 1):
            for k in range(len(causes)):
                shapes[kinds[k], i, j] += causes[k, i] * causes[k, j]
            for k in range(1, start):
                shapes[-1, i, j] += columns[i, k] * columns[j, k]
    likelihoods = np.empty((len(sizes), extras))
    means, variances = np.empty((wanted, len(sizes), extras)), np.empty((wanted, len(sizes), extras))
    covariance, white = np.empty((length, length)), np.empty((length, width))
    crossed, own = np.empty((start, width)), np.empty((3, extras))
    for n in range(len(sizes)):
        for i in range(length):
            for j in range(i + 1):
                covariance[i, j] = shapes[-1, i, j]
                for kind in range(sizes.shape[1]):
                    covariance[i, j] += sizes[n, kind] * shapes[kind, i, j]
        log_root = _whiten(covariance, columns, white)
        for k in range(start):
            _products(white, 0, k, 0, crossed[k])
        for k in range(3):
            _products(white, start + extras * (k // 2), start + extras * ((k + 1) // 2), 1, own[k])
        for g in range(extras):  # An extra cause is an update of rank two.
            a, b, c = 1 + own[0, g], own[1, g], 1 + own[2, g]
            inverse = 1 / (a * c - b * b)
            for k in range(start):
                u, v = crossed[k, start + g], crossed[k, start + extras + g]
                x, y = (c * u - b * v) * inverse, (a * v - b * u) * inverse
                with_data = crossed[k, 0] - x * crossed[0, start + g] - y * crossed[0, start + extras + g]
                if k:
                    means[k - 1, n, g] = with_data
                    variances[k - 1, n, g] = max(1 - crossed[k, k] + x * u + y * v, 1e-12)
                else:
                    likelihoods[n, g] = (math.log(inverse) - with_data) / 2 - log_root
    return Components(likelihoods, means, variances)


@kernel
def summarise_mixture(weights: Real2, means: Real3, variances: Real3, pull: float, share: float) -> Real2:
    """Each coefficient's mean times `pull`, and below it the half-width about that which holds `share`."""
    short_loops()
    out, kept = np.empty((2, len(means))), np.empty((3, weights.size))
    for k in range(len(means)):
        count = 0
        total = mean = square = 0.0
        for n in range(weights.shape[0]):
            for g in range(weights.shape[1]):
                weight = weights[n, g]
                if weight > _NEGLIGIBLE:
                    kept[0, count], kept[1, count] = weight, means[k, n, g]
                    kept[2, count] = 1 / math.sqrt(2 * variances[k, n, g])
                    count += 1
                    total += weight
                    mean += weight * means[k, n, g]
                    square += weight * (means[k, n, g] ** 2 + variances[k, n, g])
        centre = pull * mean / total
        width = 2 * math.sqrt(max((square - 2 * centre * mean) / total + centre**2, 1e-12))
        low, high = 0.0, width / (2 * math.sqrt(1 - share))  # Chebyshev's bound.
        for _ in range(_MOST_STEPS):
            missing, slope = share * total, 1e-300
            for n in range(count):
                for side in range(-1, 2, 2):
                    z = (width + side * (kept[1, n] - centre)) * kept[2, n]
                    missing -= kept[0, n] * math.erf(z) / 2
                    slope += kept[0, n] * kept[2, n] * math.exp(-z * z) / math.sqrt(math.pi)
            low, high = (width, high) if missing > 0 else (low, width)
            step = missing / slope if low <= width + missing / slope <= high else (low + high) / 2 - width
            width += step
            if abs(step) < _LAST_STEP * width:
                break
        out[0, k], out[1, k] = centre, width
    return out

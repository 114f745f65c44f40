"""The posterior of a linear model whose Gaussian prior is a mixture, in real numbers.

    data = the wanted effects + the causes + perhaps one extra cause + noise of unit variance

Each effect has a Gaussian coefficient. Those of the wanted effects and the extra causes have unit variance.
"""

import math
from typing import NamedTuple

import numpy as np

from dsp._kernels.jit import Real1, Real2, Real3, helper
from dsp._kernels.small import short_loops

_HELD = 0.95
_NEGLIGIBLE = 1e-5  # A component with less weight moves no interval.
_HOPELESS = 50.0  # In the exponent, below the best. Thousands of such components add up to nothing.
_LAST_STEP = 1e-2  # Of a half-width. A Newton step leaves about its square.
_MOST_STEPS = 40
# erfc(z) is this polynomial to the power −16, within 3e-7 (Abramowitz and Stegun, 7.1.28).
_ERFC = np.array([0.0000430638, 0.0002765672, 0.0001520143, 0.0092705272, 0.0422820123, 0.0705230784, 1])


class Mixture(NamedTuple):
    """The last two axes run over the sizes of the causes, and over no extra cause and then each of them."""

    weights: Real2
    exponents: Real2
    """A component's likelihood is its weight times the exponential of this, until it is normalised."""
    means: Real3
    """Of each wanted coefficient."""
    variances: Real3


@helper
def _factor(covariance: Real2) -> float:
    """Replace the lower half of LLᵀ by L, with its diagonal inverted. Return log det L."""
    short_loops()
    total = 0.0
    for i in range(len(covariance)):
        for j in range(i + 1):
            entry = covariance[i, j]
            for k in range(j):
                entry -= covariance[i, k] * covariance[j, k]
            covariance[i, j] = entry * covariance[j, j] if j < i else 1 / math.sqrt(entry)
        if i % 2:
            total -= math.log(covariance[i, i] * covariance[i - 1, i - 1])
    return total


@helper
def _whiten(root: Real2, columns: Real2, out: Real2) -> None:
    """Put L⁻¹·columns in `out`. The rows come in pairs, and two at a time halves the loads and stores."""
    for i in range(0, len(columns), 2):
        a, b, c = root[i, i], root[i + 1, i], root[i + 1, i + 1]
        for g in range(columns.shape[1]):
            first = a * columns[i, g]
            out[i, g], out[i + 1, g] = first, c * (columns[i + 1, g] - b * first)
        for j in range(0, i, 2):
            s, t = a * root[i, j], a * root[i, j + 1]
            u, v = c * (root[i + 1, j] - b * s), c * (root[i + 1, j + 1] - b * t)
            for g in range(columns.shape[1]):
                x, y = out[j, g], out[j + 1, g]
                out[i, g] -= s * x + t * y
                out[i + 1, g] -= u * x + v * y


@helper
def _products(white: Real2, crossed: Real2, own: Real2) -> None:
    """The first columns times all of them; and for each extra cause, I plus its two columns' products."""
    start, extras = len(crossed), own.shape[1]
    for k in range(start):
        for g in range(white.shape[1]):
            crossed[k, g] = 0.0
    for g in range(extras):
        own[0, g], own[1, g], own[2, g] = 1.0, 0.0, 1.0
    for i in range(0, len(white), 2):
        for k in range(start):
            a, b = white[i, k], white[i + 1, k]
            for g in range(white.shape[1]):
                crossed[k, g] += a * white[i, g] + b * white[i + 1, g]
        for g in range(extras):
            first, second = np.uint64(start + g), np.uint64(start + extras + g)
            s, t, u, v = white[i, first], white[i + 1, first], white[i, second], white[i + 1, second]
            own[0, g] += s * s + t * t
            own[1, g] += s * u + t * v
            own[2, g] += u * u + v * v


@helper
def _add_extras(crossed: Real2, own: Real2, log_root: float, n: int, out: Mixture) -> None:
    """Fill row `n`. An extra cause is an update of rank two."""
    start, extras = len(crossed), own.shape[1]
    for k in range(start):
        values, doubts = (
            (out.means[k - 1, n], out.variances[k - 1, n]) if k else (out.exponents[n], out.weights[n])
        )
        with_data, square = crossed[k, 0], crossed[k, k]
        for g in range(extras):
            first, second = np.uint64(start + g), np.uint64(start + extras + g)
            a, b, c, u, v = own[0, g], own[1, g], own[2, g], crossed[k, first], crossed[k, second]
            inverse = 1 / (a * c - b * b)
            x, y = (c * u - b * v) * inverse, (a * v - b * u) * inverse
            left = with_data - x * crossed[0, first] - y * crossed[0, second]
            values[g] = left if k else -left / 2 - log_root
            doubts[g] = 1 - square + x * u + y * v if k else inverse


@helper
def condition(shapes: Real3, sizes: Real2, columns: Real2, first: int, last: int, out: Mixture) -> None:
    """Fill the rows from `first` up to `last`. In each, the causes have the covariance Σ size·shape.

    `columns` holds the data, the wanted effects, and the extra causes. Each of those has two effects: all the
    first ones come before the second ones, and both halves start with zeros. The rows are an even number.
    """
    short_loops()
    (length, width), start = columns.shape, 1 + len(out.means)
    fixed, covariance, white = (
        np.empty((length, length)),
        np.empty((length, length)),
        np.empty((length, width)),
    )
    crossed, own = np.empty((start, width)), np.empty((3, out.weights.shape[1]))
    for i in range(length):
        for j in range(i + 1):
            fixed[i, j] = i == j
            for k in range(1, start):
                fixed[i, j] += columns[i, k] * columns[j, k]
    for n in range(first, last):
        a, b, c = sizes[n, 0], sizes[n, 1], sizes[n, 2]
        for i in range(length):
            for j in range(i + 1):
                covariance[i, j] = (
                    fixed[i, j] + a * shapes[0, i, j] + b * shapes[1, i, j] + c * shapes[2, i, j]
                )
        log_root = _factor(covariance)
        _whiten(covariance, columns, white)
        _products(white, crossed, own)
        _add_extras(crossed, own, log_root, n, out)


@helper
def _decay(x: float) -> float:
    """exp(−x), within 1e-7 of itself for x from 0 to 20. Unlike the library's, it runs on vectors."""
    y = 1.0
    for k in range(9, 0, -1):
        y = 1 + y * x * (1 / (32 * k))
    return (1 / y) ** 32


@helper
def normalise(mixture: Mixture, priors: Real1, extra_odds: float) -> float:
    """Turn the weights into the posterior's, and return the log of the evidence."""
    weights, exponents, _, _ = mixture
    best, total = -math.inf, 0.0
    for n in range(len(weights)):
        for g in range(weights.shape[1]):
            best = exponents[n, g] if exponents[n, g] > best else best
    for n in range(len(weights)):
        for g in range(weights.shape[1]):
            below, prior = best - exponents[n, g], priors[n] * (extra_odds if g else 1.0)
            weights[n, g] = weight = prior * math.sqrt(weights[n, g]) * _decay(min(below, _HOPELESS))
            total += weight
    for n in range(len(weights)):
        for g in range(weights.shape[1]):
            weights[n, g] *= 1 / total
    return best + math.log(total)


@helper
def _tails(kept: Real2, count: int, edge: float, side: float) -> tuple[float, float]:
    """The weight that lies beyond an edge to one side, and the density there."""
    beyond = density = 0.0
    for n in range(count):
        z = side * (edge - kept[1, n]) * kept[2, n]
        size, value, slope = min(abs(z), 10.0), 0.0, 0.0
        for k in range(len(_ERFC)):
            value, slope = value * size + _ERFC[k], slope * size + value
        inverse = 1 / value
        tail = inverse**16 / 2
        beyond += kept[0, n] * (tail if z > 0 else 1 - tail)
        density += kept[0, n] * kept[2, n] * 16 * tail * slope * inverse
    return beyond, density


@helper
def summarise(mixture: Mixture, k: int, pull: float) -> tuple[float, float]:
    """A coefficient's mean times `pull`, and the half-width about that which holds 95%."""
    short_loops()
    weights, _, means, variances = mixture
    kept, count = np.empty((3, weights.size)), 0
    total = mean = square = 0.0
    for n in range(weights.shape[0]):
        for g in range(weights.shape[1]):
            weight = weights[n, g]
            if weight > _NEGLIGIBLE:
                variance = max(variances[k, n, g], 1e-12)
                kept[0, count], kept[1, count], kept[2, count] = (
                    weight,
                    means[k, n, g],
                    1 / math.sqrt(2 * variance),
                )
                count += 1
                total += weight
                mean += weight * means[k, n, g]
                square += weight * (means[k, n, g] ** 2 + variance)
    centre = pull * mean / total
    width = 2 * math.sqrt(max((square - 2 * centre * mean) / total + centre**2, 1e-12))
    low, high = 0.0, width / (2 * math.sqrt(1 - _HELD))  # Chebyshev's bound.
    for _ in range(_MOST_STEPS):
        below, above = _tails(kept, count, centre - width, -1.0), _tails(kept, count, centre + width, 1.0)
        missing, slope = below[0] + above[0] - (1 - _HELD) * total, below[1] + above[1] + 1e-300
        low, high = (width, high) if missing > 0 else (low, width)
        step = missing / slope if low <= width + missing / slope <= high else (low + high) / 2 - width
        width += step
        if abs(step) < _LAST_STEP * width:
            break
    return centre, width

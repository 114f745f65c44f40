"""From binned sums to the MT covariance of every candidate width."""

import math
from typing import NamedTuple

import numpy as np

from dsp._kernels.jit import Complex3, Real1, Real2, kernel

_LEAST_WEIGHT = 1e-20  # Its square is still no denormal, which would be slow.


class Weighted(NamedTuple):
    """The window under each width, the narrowest first."""

    omegas: Real1
    weights: Real2
    """u for each (width, bin), relative to the weakest bin's, so never all zero."""
    effective: Real1
    """(Σu)²/Σu²"""
    scatters: Real1
    """Σ(u‖x‖²)², which sets the sampling error of the covariance."""
    skews: Real1
    """Σ(u‖x‖²)³ over the scatter to the power 3/2, which sets the skewness of that error."""
    covariances: Complex3
    """Σu·xxᴴ"""


@kernel
def median_energy(counts: Real1, energies: Real1) -> float:
    above = 0.0
    for count in counts:
        above += count / 2
    for b in range(len(counts)):
        above -= counts[b]
        if above <= 0:
            break
    return energies[b]


@kernel
def weigh(counts: Real1, energies: Real1, sums: Real2, widest: float, count: int, least: float) -> Weighted:
    """Weight the bins by u = exp(−‖x‖²/ω²), for up to `count` widths that keep `least` effective snapshots.

    The last ω² is ∞, the one before it is `widest` times the median energy, and each before that is half of
    the next. That squares the weights, so only one width needs exponentials.
    """
    bins, cells = sums.shape
    sensors = round(math.sqrt(cells))
    omegas, weights, packed = np.empty(count), np.empty((count, bins)), np.empty(cells)
    effective, scatters, skews = np.empty(count), np.empty(count), np.empty(count)
    covariances, first = np.empty((count, sensors, sensors), np.complex128), count
    widest *= median_energy(counts, energies)
    for k in range(count - 1, -1, -1):
        if k >= count - 2:
            omegas[k] = math.sqrt(widest) if k == count - 2 else math.inf
            for b in range(bins):
                weights[k, b] = math.exp((energies[0] - energies[b]) / widest) if k == count - 2 else 1.0
        else:
            omegas[k] = omegas[k + 1] * math.sqrt(0.5)
            for b in range(bins):
                wider = weights[k + 1, b]
                weights[k, b] = wider * wider if wider > _LEAST_WEIGHT else 0.0
        total = square = second = third = 0.0
        for b in range(bins):
            u, kept = weights[k, b], weights[k, b] * energies[b]
            total += counts[b] * u
            square += counts[b] * u * u
            second += counts[b] * kept * kept
            third += counts[b] * kept * kept * kept
        effective[k], scatters[k] = total * total / square, second
        skews[k] = third / second / math.sqrt(second)
        if effective[k] < least:
            break
        first = k
        for cell in range(cells):
            packed[cell] = 0.0
        for b in range(bins):
            u = weights[k, b]
            if u == 0:
                break
            for cell in range(cells):
                packed[cell] += u * sums[b, cell]
        for i in range(sensors):
            for j in range(sensors):
                upper, lower = packed[i * sensors + j], packed[j * sensors + i]
                covariances[k, i, j] = complex((upper + lower) / 2, (upper - lower) / 2)
    return Weighted(
        omegas[first:],
        weights[first:],
        effective[first:],
        scatters[first:],
        skews[first:],
        covariances[first:],
    )

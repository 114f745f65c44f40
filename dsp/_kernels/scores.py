"""One source's empirical MSE, Σα²u²/(Σβu)², for every candidate width (Todros and Hero, section 5.2).

α and β are the first and second derivatives of |aᴴx|². They are worked out on the sample at one
direction, summed by bin, and carried to each nearby candidate's own direction by α + β·δ.
"""

import math
from typing import NamedTuple

import numpy as np

from dsp._kernels.jit import Index1, Real1, Real2, Samples, Single2, helper, kernel
from dsp._kernels.peak import Peaks, separation, steer
from dsp._kernels.simd import add_four
from dsp._kernels.weighting import WIDE

_TILE = 128  # Snapshots whose partial sums stay in the level 1 cache.
NEAR = 0.1  # Radians of phase across the array, RMS. Within it the expansion is good to 1%.
_FAR = 0.5  # Beyond NEAR and up to here, an MSE is still good enough to plot.
_HOPELESS_SHARE = 1 / 8  # Of the best evidence in its group: not worth another pass over the sample.


class Binning(NamedTuple):
    """Each snapshot's bin code, each code's place among the occupied bins, and their counts."""

    codes: Index1
    places: Index1
    counts: Real1


class Search(NamedTuple):
    """What the kernel needs of a `Manifold`, which explains each."""

    axes: Real2
    period: float
    phase_rate: float
    threshold: float


class Scored(NamedTuple):
    """Each candidate's error, as (candidate, source). One that cannot win has an infinite se(F)."""

    variances: Real2
    """G/F². It is infinite too if the candidate cannot win and its peak is far off."""
    curvature_errors: Real2
    """se(F)/F"""
    scores: Single2
    """Each snapshot's α and β at `direction`, the peak with the most evidence."""
    direction: float


@kernel
def project(x: Samples, axes: Real2, direction: float) -> Single2:
    """Each snapshot's α and β, as two rows."""
    sensors, out = axes.shape[1], np.empty((2, len(x)), np.float32)
    a = np.empty((4, sensors))
    steer(axes, direction, a)
    # Moving (re, im) pairs as one word halves the cost of turning a tile round, sensor first.
    pairs, column = x.view(np.int64).reshape(-1), np.empty(_TILE, np.int64)
    values, y = column.view(np.float32), np.empty(6 * _TILE, np.float32)
    for first in range(0, len(x), _TILE):
        count = min(_TILE, len(x) - first)
        for n in range(6 * _TILE):
            y[n] = 0.0
        for m in range(sensors):
            start = first * sensors + m
            for n in range(count):
                column[n] = pairs[np.uint64(start + n * sensors)]
            re, im = np.float32(a[0, m]), np.float32(a[1, m])
            rate, bend = np.float32(a[2, m]), np.float32(a[3, m])
            for n in range(_TILE):
                aligned_re = re * values[2 * n] + im * values[2 * n + 1]
                aligned_im = re * values[2 * n + 1] - im * values[2 * n]
                y[n] += aligned_re
                y[_TILE + n] += aligned_im
                y[2 * _TILE + n] += rate * aligned_im
                y[3 * _TILE + n] -= rate * aligned_re
                y[4 * _TILE + n] += bend * aligned_im - rate * rate * aligned_re
                y[5 * _TILE + n] -= bend * aligned_re + rate * rate * aligned_im
        alpha, beta = out[0, first:], out[1, first:]
        for n in range(count):
            re, im, slope_re, slope_im = y[n], y[_TILE + n], y[2 * _TILE + n], y[3 * _TILE + n]
            alpha[n] = np.float32(2) * (re * slope_re + im * slope_im)
            beta[n] = np.float32(2) * (
                re * y[4 * _TILE + n] + im * y[5 * _TILE + n] + slope_re * slope_re + slope_im * slope_im
            )
    return out


@helper
def _sum_by_bin(scores: Single2, codes: Index1, places: Index1, counts: Real1) -> Real2:
    """Σα², Σαβ and Σβ² for each bin, scaled up from the sample to the bin's count."""
    sums, alphas, betas = np.zeros((len(counts), 4)), scores[0], scores[1]
    flat = sums.reshape(-1)
    for n in range(len(codes)):
        alpha, beta, at = np.float64(alphas[n]), np.float64(betas[n]), 4 * np.int64(places[codes[n]])
        add_four(flat, at, alpha * alpha, alpha * beta, beta * beta, 1.0)
    for b in range(len(counts)):
        for k in range(3):
            sums[b, k] *= counts[b] / sums[b, 3]
    return sums


@kernel
def score_candidates(
    x: Samples, binning: Binning, weights: Real2, peaks: Peaks, evidences: Real1, search: Search
) -> Scored:
    """Each candidate's G/F², with G = Σα²u² and F = −Σβu."""
    (codes, places, counts), (axes, period, phase_rate, threshold) = binning, search
    candidates = len(weights)
    steady = candidates - WIDE
    snapshots = best_steady = best_wide = 0.0
    for b in range(len(counts)):
        snapshots += counts[b]
    variances, errors = np.empty((candidates, 1)), np.empty((candidates, 1))
    for k in range(candidates):
        variances[k, 0] = errors[k, 0] = math.inf
        if k < steady:
            best_steady = max(best_steady, evidences[k])
        else:
            best_wide = max(best_wide, evidences[k])

    settled = np.zeros(candidates, np.int64)
    first_scores, first_direction = np.empty((2, 0), np.float32), 0.0
    for attempt in range(candidates):
        leader = -1
        for k in range(candidates):
            # Wide candidates are only there to beat the steady ones.
            rival = best_steady if k < steady else max(best_steady, best_wide)
            contends = evidences[k] >= _HOPELESS_SHARE * rival
            shows_bursts = k == candidates - 1 and evidences[k] > threshold
            if (
                (contends or shows_bursts)
                and not settled[k]
                and (leader < 0 or evidences[k] > evidences[leader])
            ):
                leader = k
        if leader < 0:
            break
        direction = peaks.directions[leader]
        scores = project(x, axes, direction)
        if attempt == 0:
            first_scores, first_direction = scores, direction
        sums = _sum_by_bin(scores, codes, places, counts)
        for k in range(candidates):
            offset = separation(peaks.directions[k], direction, period)
            if settled[k] or abs(offset) * phase_rate > _FAR:
                continue
            spread = curvature_spread = 0.0
            row = weights[k]
            for b in range(len(counts)):
                spread += row[b] ** 2 * (sums[b, 0] + offset * (2 * sums[b, 1] + offset * sums[b, 2]))
                curvature_spread += row[b] ** 2 * sums[b, 2]
            curvature = peaks.curvatures[k]
            settled[k] = abs(offset) * phase_rate <= NEAR
            if curvature > 0:
                variances[k, 0] = max(spread, 0.0) / curvature**2
                if settled[k]:
                    errors[k, 0] = math.sqrt(max(curvature_spread / curvature**2 - 1 / snapshots, 0.0))
    return Scored(variances, errors, first_scores, first_direction)


@kernel
def weighted_scores(scores: Single2, offset: float, codes: Index1, places: Index1, weights: Real1) -> Real1:
    """The sequence u·α, at `offset` from the direction that the `scores` were worked out for."""
    sequence, alpha, beta, step = np.empty(len(codes)), scores[0], scores[1], np.float32(offset)
    for n in range(len(codes)):
        sequence[n] = weights[places[codes[n]]]
    for n in range(len(codes)):
        sequence[n] *= alpha[n] + step * beta[n]
    return sequence

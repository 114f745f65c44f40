"""One source's empirical MSE, Σα²u²/(Σβu)², for every candidate width.

α and β are the first and second derivatives of |aᴴx|². They are worked out on the sample at one
position, summed by bin, and carried to each nearby candidate's own position by α + β·δ.
"""

import math

import numpy as np

from dsp._kernels.jit import Index1, Real1, Real2, Samples, Single2, helper, kernel
from dsp._kernels.peak import separation, steer
from dsp._kernels.weighting import WIDE, evidence, evidence_scale

_TILE = 128
_NEAR = 0.1  # Radians of phase across the array, RMS. Within it the expansion is good to 1%.
_FAR = 0.5  # Beyond _NEAR and up to here, an MSE is still good enough to plot.
_HOPELESS_SHARE = 1 / 8  # Of the best evidence in its group: not worth another pass over the sample.


@helper
def _project(x: Samples, axes: Real2, position: float, out: Single2) -> None:
    """Write each snapshot's α and β to the two rows of `out`."""
    sensors = axes.shape[1]
    a = np.empty((4, sensors))
    steer(axes, position, a)
    # Moving (re, im) pairs as one word halves the cost of turning a tile round, sensor first.
    pairs, column = x.view(np.int64), np.empty(_TILE, np.int64)
    values, y = column.view(np.float32), np.empty(6 * _TILE, np.float32)
    for first in range(0, len(x), _TILE):
        count = min(_TILE, len(x) - first)
        for n in range(6 * _TILE):
            y[n] = 0.0
        for m in range(sensors):
            for n in range(count):
                column[n] = pairs[np.uint64(first + n), m]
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


@helper
def _sum_by_bin(scores: Single2, codes: Index1, places: Index1, counts: Real1) -> Real2:
    """Σα², Σαβ and Σβ² for each bin, scaled up from the sample to the bin's count."""
    sums = np.zeros((len(counts), 4))
    for n in range(len(codes)):
        alpha, beta, b = np.float64(scores[0, n]), np.float64(scores[1, n]), places[codes[n]]
        sums[b, 0] += alpha * alpha
        sums[b, 1] += alpha * beta
        sums[b, 2] += beta * beta
        sums[b, 3] += 1.0
    for b in range(len(counts)):
        for k in range(3):
            sums[b, k] *= counts[b] / sums[b, 3]
    return sums


@kernel
def beam_evidence(peaks: Real2, moments: Real2, sensors: int) -> Real1:
    """How strongly each candidate's peak says that there is a source."""
    strengths = np.empty(len(peaks))
    for k in range(len(peaks)):
        deviation, skewness = evidence_scale(moments[k, 0], moments[k, 1], sensors)
        strengths[k] = evidence(peaks[k, 1] / sensors, deviation, skewness)
    return strengths


@kernel
def score_candidates(
    x: Samples,
    codes: Index1,
    places: Index1,
    counts: Real1,
    weights: Real2,
    peaks: Real2,
    strengths: Real1,
    axes: Real2,
    period: float,
    phase_rate: float,
    threshold: float,
) -> tuple[Real2, Real2, Single2, float]:
    """Each candidate's MSE in position and se(F)/F, with F = −Σβu, as two columns.

    A candidate that cannot win has infinite se(F), and an infinite MSE too if its peak is far off.
    Also returns the first α and β, and their position.
    """
    candidates = len(peaks)
    steady = candidates - WIDE
    snapshots = best_steady = best_wide = 0.0
    for b in range(len(counts)):
        snapshots += counts[b]
    variances, errors = np.empty((candidates, 1)), np.empty((candidates, 1))
    for k in range(candidates):
        variances[k, 0] = errors[k, 0] = math.inf
        if k < steady:
            best_steady = max(best_steady, strengths[k])
        else:
            best_wide = max(best_wide, strengths[k])

    settled = np.zeros(candidates, np.int64)
    first_scores, first_position = np.empty((2, len(x)), np.float32), 0.0
    for attempt in range(candidates):
        leader = -1
        for k in range(candidates):
            # Wide candidates are only there to beat the steady ones.
            rival = best_steady if k < steady else max(best_steady, best_wide)
            hopeful = strengths[k] >= _HOPELESS_SHARE * rival
            shows_bursts = k == candidates - 1 and strengths[k] > threshold
            if (
                (hopeful or shows_bursts)
                and not settled[k]
                and (leader < 0 or strengths[k] > strengths[leader])
            ):
                leader = k
        if leader < 0:
            break
        position = peaks[leader, 0]
        if attempt == 0:
            scores, first_position = first_scores, position
        else:
            scores = np.empty((2, len(x)), np.float32)
        _project(x, axes, position, scores)
        sums = _sum_by_bin(scores, codes, places, counts)
        for k in range(candidates):
            offset = separation(peaks[k, 0], position, period)
            if settled[k] or abs(offset) * phase_rate > _FAR:
                continue
            spread = curvature_spread = 0.0
            row = weights[k]
            for b in range(len(counts)):
                spread += row[b] ** 2 * (sums[b, 0] + offset * (2 * sums[b, 1] + offset * sums[b, 2]))
                curvature_spread += row[b] ** 2 * sums[b, 2]
            curvature = peaks[k, 2]
            settled[k] = abs(offset) * phase_rate <= _NEAR
            if curvature > 0:
                variances[k, 0] = max(spread, 0.0) / curvature**2
                if settled[k]:
                    errors[k, 0] = math.sqrt(max(curvature_spread / curvature**2 - 1 / snapshots, 0.0))
    return variances, errors, first_scores, first_position


@kernel
def weighted_scores(
    x: Samples,
    codes: Index1,
    places: Index1,
    weights: Real1,
    axes: Real2,
    position: float,
    scores: Single2,
    scored_position: float,
    phase_rate: float,
) -> Real1:
    """The sequence u·α at `position`, reusing the `scores` from another position if that is close."""
    offset = position - scored_position
    if abs(offset) * phase_rate > _NEAR:
        scores, offset = np.empty((2, len(x)), np.float32), 0.0
        _project(x, axes, position, scores)
    sequence = np.empty(len(x))
    for n in range(len(x)):
        sequence[n] = weights[places[codes[n]]] * (scores[0, n] + offset * scores[1, n])
    return sequence

"""The peaks of the beam aᴴCa over one coordinate: a coarse grid, then Newton's method.

A `table` holds a grid's steering vectors, as (re or im, sensor, direction).
"""

from typing import NamedTuple

import numpy as np

from dsp._kernels.jit import Complex2, Complex3, Count1, Real1, Real3, helper, kernel
from dsp._kernels.response import Model, new_terms, steer
from dsp._kernels.small import short_loops

_LAST_STEP = 1e-3  # Of the first bracket. At a beam's peak, a Newton step leaves about its own cube.
_MOST_STEPS = 60  # Enough for bisection alone.


class Peaks(NamedTuple):
    """The highest peak of aᴴCa, for each covariance."""

    directions: Real1
    excesses: Real1
    """aᴴCa − tr C"""
    curvatures: Real1
    """F, which is minus the second derivative."""
    steering: Complex2
    slopes: Complex2
    """The steering vector's derivative."""


@helper
def _mean_power(covariance: Complex2) -> float:
    total = 0.0
    for m in range(len(covariance)):
        total += covariance[m, m].real
    return total / len(covariance)


@helper
def _beam(covariance: Complex2, mean: float, terms: Complex2) -> tuple[float, float, float]:
    """aᴴCa − tr C and its first two derivatives, given the rows a, ȧ and ä."""
    short_loops()
    power = slope = curvature = 0.0
    for i in range(len(covariance)):
        of_a, of_slope = -mean * terms[0, i], -mean * terms[1, i]
        for j in range(len(covariance)):
            of_a += covariance[i, j] * terms[0, j]
            of_slope += covariance[i, j] * terms[1, j]
        power += (terms[0, i].conjugate() * of_a).real
        slope += (terms[1, i].conjugate() * of_a).real
        curvature += (terms[2, i].conjugate() * of_a + terms[1, i].conjugate() * of_slope).real
    return power, 2 * slope, 2 * curvature


@helper
def _refine(
    covariance: Complex2, model: Model, direction: float, low: float, high: float, terms: Complex2
) -> tuple[float, float, float]:
    """Newton's method, bisecting whenever a step would leave the bracket."""
    short_loops()
    tolerance, mean = _LAST_STEP * (high - low), _mean_power(covariance)
    power = curvature = 0.0
    for _ in range(_MOST_STEPS):
        steer(model, direction, direction, terms)
        power, slope, curvature = _beam(covariance, mean, terms)
        if slope > 0:
            low = direction
        else:
            high = direction
        step = -slope / curvature
        is_newton = curvature < 0 and low <= direction + step <= high
        if not is_newton:
            step = (low + high) / 2 - direction
        direction += step
        if abs(step) <= (tolerance if is_newton else _LAST_STEP**2 * tolerance):
            power += slope * step / 2
            for m in range(len(covariance)):  # So short a step needs no new sines.
                terms[0, m] += step * terms[1, m]
                terms[1, m] += step * terms[2, m]
            break
    return direction, power, curvature


@helper
def _scan(covariance: Complex2, table: Real3, out: Real1) -> None:
    """aᴴCa − tr C, for each steering vector of the table."""
    mean = _mean_power(covariance)
    for g in range(len(out)):
        out[g] = 0.0
    for i in range(len(covariance)):
        for j in range(i + 1):
            entry = 2 * covariance[i, j] if j < i else covariance[i, i] - mean
            re, im = entry.real, entry.imag
            for g in range(len(out)):
                first = table[0, i, g] * (re * table[0, j, g] - im * table[1, j, g])
                out[g] += first + table[1, i, g] * (re * table[1, j, g] + im * table[0, j, g])


@kernel
def find_lobes(
    matrix: Complex2, table: Real3, rings: int, wraps: bool, wanted: int, floor: float, miss: float
) -> Count1:
    """The grid points of the `wanted` highest lobes of aᴴ·matrix·a that reach `floor`, highest first.

    The grid can `miss` a top by so much, so up to two more follow that come that near to the last one.
    The grid is (azimuth, ring), flattened. With `wraps`, its last azimuth lies next to its first.
    """
    short_loops()
    points, count, most = table.shape[2], 0, wanted + 2
    heights, found = np.empty(points), np.empty(most + 1, np.int64)
    _scan(matrix, table, heights)
    floor -= len(matrix) * _mean_power(matrix)
    for point in range(points):
        height = heights[point]
        if height < floor or (point >= rings and heights[point - rings] > height):
            continue
        is_top, ring = True, point % rings
        for row in range(point - ring - rings, point - ring + 2 * rings, rings):
            if wraps or 0 <= row < points:
                for near in range(max(ring - 1, 0), min(ring + 2, rings)):
                    is_top &= heights[row % points + near] <= height
        if is_top:
            place, count = count, min(count + 1, most)
            while place and heights[found[place - 1]] < height:
                found[place], place = found[place - 1], place - 1
            found[place] = point
    while count > wanted and heights[found[count - 1]] < heights[found[wanted - 1]] - miss:
        count -= 1
    return found[:count]


@kernel
def find_peaks(
    covariances: Complex3, model: Model, grid: Real1, table: Real3, wraps: bool, least_share: float
) -> Peaks:
    """θ̂ = argmax aᴴ(θ)·C·a(θ) for each covariance C: the MT-GQMLE of Todros and Hero's section 5.2.

    `grid` has evenly spaced directions. Its ends are limits, unless it `wraps`. Every lobe is refined that
    has `least_share` of the highest one's height on the grid.
    """
    short_loops()
    points, spacing, (count, p, _) = len(grid), grid[1] - grid[0], covariances.shape
    directions, excesses, curvatures = np.empty(count), np.empty(count), np.empty(count)
    steering, slopes = np.empty((count, p), np.complex128), np.empty((count, p), np.complex128)
    spectrum, terms = np.empty(points), new_terms(model)
    for k in range(count):
        covariance, is_first = covariances[k], True
        _scan(covariance, table, spectrum)
        top = bottom = spectrum[0]
        for g in range(points):
            top, bottom = max(top, spectrum[g]), min(bottom, spectrum[g])
        for g in range(points):
            here, left, right = spectrum[g], spectrum[max(g - 1, 0)], spectrum[min(g + 1, points - 1)]
            if here < max(left, right) or here - bottom < least_share * (top - bottom):
                continue
            start, low, high = grid[g], grid[g] - spacing, grid[g] + spacing
            if 0 < g < points - 1 and 2 * here > left + right:  # From the top of a parabola.
                start += spacing * (right - left) / (2 * (2 * here - left - right))
            if not wraps:
                low, high = max(low, grid[0]), min(high, grid[-1])
            direction, power, curvature = _refine(covariance, model, start, low, high, terms)
            if is_first or power > excesses[k]:
                directions[k], excesses[k], curvatures[k], is_first = direction, power, -curvature, False
                for m in range(p):
                    steering[k, m], slopes[k, m] = terms[0, m], terms[1, m]
    return Peaks(directions, excesses, curvatures, steering, slopes)

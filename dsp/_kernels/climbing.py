"""Newton's method on tr(P·C), for any number of sources with one coordinate each or two.

P projects onto the sources' steering vectors A. With the amplitudes s = A⁺x and t = Dᴴ(I − P)x, where D holds
the derivatives of A, a snapshot's gradient is α = 2·Re(s̄·t). `Subspace` has the same formulas in NumPy.
"""

import math
from typing import NamedTuple

import numpy as np

from dsp._kernels.jit import Complex2, Real1, Real2, Real3, helper, kernel
from dsp._kernels.peak import steer

LEVEL, FLAT, SOLID = range(3)
"""A direction is an azimuth alone; or that and the cosine of the elevation; or that and the elevation."""

_LONGEST_STEP = 0.5  # Radians of phase across the array, which keeps a step within its lobe.
_SETTLED = 1e-6  # Radians of phase.
_MERGED = 1e-3  # Of a steering vector's norm. With less outside the others, it only fits a wave's slope.
_SAME_PEAK = 1e-4  # Likewise, for two climbs that reach one peak.


class Space(NamedTuple):
    axes: Real2
    """As `steer` takes them."""
    above: Real1
    kind: int
    limits: Real2
    """The least and the most of each coordinate."""
    phase_rate: float


@kernel
def respond(space: Space, directions: Real2) -> Real3:
    """For each direction (θ, q): the rows of `steer`, then the phases' derivatives by q, θ and q, q twice."""
    rows = np.zeros((len(directions), 7, len(space.above)))
    for k in range(len(directions)):
        out = rows[k]
        steer(space.axes, directions[k, 0], out)
        if space.kind == LEVEL:
            continue
        q = directions[k, 1]
        # How much of the level phase and of the upward one the wave has, and the first derivatives of those.
        cos, sin, fall, rise = q, 0.0, 1.0, 0.0
        if space.kind == SOLID:
            cos, sin = math.cos(q), math.sin(q)
            fall, rise = -sin, cos
        for m in range(len(space.above)):
            rate, level = out[2, m], -out[3, m]  # A sinusoid in θ is minus its own second derivative.
            phase = level * cos + space.above[m] * sin
            out[0, m], out[1, m], out[2, m], out[3, m] = (
                math.cos(phase),
                math.sin(phase),
                rate * cos,
                -level * cos,
            )
            out[4, m], out[5, m] = level * fall + space.above[m] * rise, rate * fall
            out[6, m] = -phase if space.kind == SOLID else 0.0
    return rows


@helper
def _inner(first: Complex2, second: Complex2) -> Complex2:
    """firstᴴ·second"""
    out = np.zeros((first.shape[1], second.shape[1]), np.complex128)
    for m in range(len(first)):
        for i in range(first.shape[1]):
            factor = first[m, i].conjugate()
            for j in range(second.shape[1]):
                out[i, j] += factor * second[m, j]
    return out


@helper
def _invert(matrix: Complex2) -> float:
    """Invert a Hermitian matrix in place, and return its least pivot, which is above 0 if it is definite."""
    least = math.inf
    for k in range(len(matrix)):
        pivot = matrix[k, k].real
        least = min(least, pivot)
        if not pivot > 0:
            return 0.0
        matrix[k, k] = 1.0
        for j in range(len(matrix)):
            matrix[k, j] *= 1 / pivot
        for i in range(len(matrix)):
            factor = matrix[i, k]
            if i != k:
                matrix[i, k] = 0.0
                for j in range(len(matrix)):
                    matrix[i, j] -= factor * matrix[k, j]
    return least


@helper
def _expand(
    covariance: Complex2, space: Space, directions: Real2, gradient: Real1, curvature: Real2
) -> float:
    """tr(P·C), with its gradient and minus its Hessian; or −∞ where two directions have met."""
    rows, (count, each), p = respond(space, directions), directions.shape, len(covariance)
    size = count * each
    steering = np.empty((p, count), np.complex128)
    derivatives = np.empty((p, size * (1 + each)), np.complex128)  # The first ones, then the second.
    for m in range(p):
        for k in range(count):
            a = steering[m, k] = complex(rows[k, 0, m], rows[k, 1, m])
            for i in range(each):
                derivatives[m, k * each + i] = 1j * rows[k, 2 + 2 * i, m] * a
                for j in range(each):
                    bend = rows[k, 3 if i + j == 0 else 4 + i + j, m]
                    square = rows[k, 2 + 2 * i, m] * rows[k, 2 + 2 * j, m]
                    derivatives[m, size + (k * each + i) * each + j] = complex(-square, bend) * a
    inverse = _inner(steering, steering)
    if _invert(inverse) < _MERGED * p:
        return -math.inf
    duals = np.zeros((p, count), np.complex128)  # A⁺ᴴ
    for m in range(p):
        for k in range(count):
            for j in range(count):
                duals[m, j] += steering[m, k] * inverse[k, j]
    inside = _inner(duals, derivatives)
    for m in range(p):
        for k in range(count):
            for i in range(derivatives.shape[1]):
                derivatives[m, i] -= steering[m, k] * inside[k, i]
    seen = _inner(covariance, duals)
    ss, ts, powers = _inner(duals, seen), _inner(derivatives, seen), _inner(steering, seen)
    tt, grams = _inner(derivatives, _inner(covariance, derivatives)), _inner(derivatives, derivatives)
    height = 0.0
    for i in range(size):
        k = i // each
        height += powers[k, k].real / each
        gradient[i] = 2 * ts[i, k].real
        for j in range(size):
            n = j // each
            total = inverse[n, k] * tt[i, j] - grams[i, j] * ss[n, k]
            total -= inside[k, j].conjugate() * ts[i, n] + inside[n, i].conjugate() * ts[j, k]
            if k == n:
                total += ts[size + i * each + j % each, k]
            curvature[i, j] = -2 * total.real
    return height


@kernel
def climb(covariance: Complex2, space: Space, directions: Real2) -> float:
    """Move the directions uphill, and return tr(P·C) there; or −∞ if they start on top of each other.

    Where Newton's step does not gain, it is damped towards the gradient, after Levenberg.
    """
    (count, each), size = directions.shape, directions.size
    gradient, curvature = np.zeros(size), np.zeros((size, size))
    next_gradient, next_curvature = np.zeros(size), np.zeros((size, size))
    inverse, trial, step = np.empty((size, size), np.complex128), np.empty((count, each)), np.empty(size)
    height, damping = _expand(covariance, space, directions, gradient, curvature), 0.0
    for _ in range(60):
        scale = 1e-300
        for i in range(size):
            scale = max(scale, abs(curvature[i, i]), abs(gradient[i]))
        for i in range(size):
            for j in range(size):
                inverse[i, j] = curvature[i, j] / scale + (damping if i == j else 0.0)
        if not _invert(inverse) > 0:
            damping = max(4 * damping, 1e-3)
            continue
        length = moved = 0.0
        for i in range(size):
            step[i] = 0.0
            for j in range(size):
                step[i] += inverse[i, j].real * gradient[j] / scale
            length = max(length, abs(step[i]) * max(space.phase_rate, 1.0))
        for i in range(size):
            k, axis = i // each, i % each
            value = directions[k, axis] + step[i] * _LONGEST_STEP / max(length, _LONGEST_STEP)
            trial[k, axis] = min(max(value, space.limits[axis, 0]), space.limits[axis, 1])
            moved = max(moved, abs(trial[k, axis] - directions[k, axis]) * space.phase_rate)
        there = _expand(covariance, space, trial, next_gradient, next_curvature)
        if there >= height - 1e-13 * abs(height):
            height, damping = there, damping / 8
            gradient, next_gradient, curvature, next_curvature = (
                next_gradient,
                gradient,
                next_curvature,
                curvature,
            )
            for i in range(size):
                directions[i // each, i % each] = trial[i // each, i % each]
        else:
            damping = max(4 * damping, 1e-3)
        if moved < _SETTLED:
            break
    return height


@kernel
def summits(matrix: Complex2, space: Space, grid: Real3, steering: Complex2, most: int) -> Real2:
    """The directions of the `most` highest peaks of aᴴ·matrix·a, highest first.

    `grid` is (azimuth, elevation, coordinate), and `steering` has a column for each of its points. The
    `most` highest lobes on the grid are climbed, and two more, since the grid understates some.
    """
    azimuths, rings, each = grid.shape
    images, heights = _inner(matrix, steering), np.zeros(azimuths * rings)
    for m in range(len(matrix)):
        for point in range(len(heights)):
            heights[point] += (steering[m, point].conjugate() * images[m, point]).real
    tops, wraps = heights.copy(), space.limits[0, 1] == math.inf
    for point in range(len(heights)):
        for near in range(9):
            azimuth, ring = point // rings + near // 3 - 1, point % rings + near % 3 - 1
            azimuth = azimuth % azimuths if wraps else azimuth
            if (
                0 <= azimuth < azimuths
                and 0 <= ring < rings
                and heights[azimuth * rings + ring] > heights[point]
            ):
                tops[point] = -math.inf
    found, peaks, count = np.zeros((most + 2, each)), np.empty(most + 2), 0
    for _ in range(most + 2):
        best = 0
        for point in range(len(tops)):
            best = point if tops[point] > tops[best] else best
        if tops[best] == -math.inf:
            break
        tops[best] = -math.inf
        for axis in range(each):
            found[count, axis] = grid[best // rings, best % rings, axis]
        peaks[count] = climb(matrix, space, found[count : count + 1])
        rows, is_new = respond(space, found), True
        for other in range(count):
            overlap = 0j
            for m in range(len(matrix)):
                overlap += complex(rows[other, 0, m], -rows[other, 1, m]) * complex(
                    rows[count, 0, m], rows[count, 1, m]
                )
            is_near = (
                abs(math.sin((found[other, 0] - found[count, 0]) / 2)) * space.phase_rate < _LONGEST_STEP
            )
            is_near &= (
                abs(found[other, -1] - found[count, -1]) * space.phase_rate < _LONGEST_STEP or each == 1
            )
            is_new &= not (is_near and abs(overlap) > (1 - _SAME_PEAK) * len(matrix))
        place, count = count, count + is_new
        while is_new and place and peaks[place] > peaks[place - 1]:
            peaks[place], peaks[place - 1] = peaks[place - 1], peaks[place]
            for axis in range(each):
                found[place, axis], found[place - 1, axis] = found[place - 1, axis], found[place, axis]
            place -= 1
    return found[: max(min(count, most), 1)]

"""The compiled half of `dsp._arrays.response`: steering vectors with ‖a‖² = p, and their derivatives."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dsp._kernels.jit import Complex1, Complex2, Complex3, Complex4, Real1, Real2, Real3, helper, kernel
from dsp._kernels.small import short_loops

_Vector = tuple[float, float, float]


class Coordinates(IntEnum):
    """The one or two numbers that make a direction. Angles are in radians."""

    SINE = 0
    """sin θ, in which a line's phases are linear."""
    AZIMUTH = 1
    """θ"""
    FLAT = 2
    """θ and cos ε, in which a flat array's phases are linear."""
    SOLID = 3
    """θ and ε"""


class Model(NamedTuple):
    axes: Real2
    matrix: Complex2
    is_ideal: bool
    """The matrix is the identity, and need not be applied."""
    coordinates: int


class Waves(NamedTuple):
    """The first axis runs over directions, the last over sensors, and any between over coordinates."""

    steering: Complex2
    slopes: Complex3
    """The first derivatives."""
    curvatures: Complex4
    """The second derivatives."""


class Paths(NamedTuple):
    """The phases φ of the paths to the sensors, not wrapped. They grow in proportion to frequency."""

    phases: Real2
    slopes: Real3


@helper
def _cosines(coordinates: int, first: float, second: float) -> tuple[_Vector, ...]:
    """The unit vector towards a direction, its two first derivatives, and its three second ones."""
    zero = (0.0, 0.0, 0.0)
    if coordinates == Coordinates.SINE:
        return (0.0, first, 0.0), (0.0, 1.0, 0.0), zero, zero, zero, zero
    # cos ε and sin ε, each with its derivatives by the second coordinate.
    level, up = (1.0, 0.0, 0.0), zero
    if coordinates == Coordinates.FLAT:
        level = (second, 1.0, 0.0)
    elif coordinates == Coordinates.SOLID:
        cos, sin = math.cos(second), math.sin(second)
        level, up = (cos, -sin, -cos), (sin, cos, -sin)
    ahead, right = math.cos(first), math.sin(first)
    return (
        (ahead * level[0], right * level[0], up[0]),
        (-right * level[0], ahead * level[0], 0.0),
        (ahead * level[1], right * level[1], up[1]),
        (-ahead * level[0], -right * level[0], 0.0),
        (-right * level[1], ahead * level[1], 0.0),
        (ahead * level[2], right * level[2], up[2]),
    )


@helper
def _phase(axes: Real2, sensor: int, cosines: _Vector) -> float:
    return axes[0, sensor] * cosines[0] + axes[1, sensor] * cosines[1] + axes[2, sensor] * cosines[2]


@helper
def _count(coordinates: int) -> int:
    return 2 if coordinates >= Coordinates.FLAT else 1


@helper
def new_terms(model: Model) -> Complex2:
    """Room for what `steer` writes."""
    each = _count(model.coordinates)
    return np.empty((1 + each + each * each, len(model.matrix)), np.complex128)


@helper
def _overlap(terms: Complex2, i: int, j: int) -> float:
    short_loops()
    total = 0.0
    for m in range(terms.shape[1]):
        total += (terms[i, m].conjugate() * terms[j, m]).real
    return total


@helper
def _couple(matrix: Complex2, each: int, terms: Complex2) -> None:
    """Apply the matrix, and divide by n = ‖a‖/√p, by the quotient rule."""
    short_loops()
    p = len(matrix)
    heard = np.zeros((len(terms), p), np.complex128)
    for row in range(len(terms)):
        for m in range(p):
            for n in range(p):
                heard[row, m] += matrix[m, n] * terms[row, n]
    square = _overlap(heard, 0, 0) + 1e-300
    scale = math.sqrt(p / square)
    for i in range(each):
        growth = _overlap(heard, 0, 1 + i) / square  # ṅ/n
        for j in range(each):
            row, other = 1 + each + i * each + j, _overlap(heard, 0, 1 + j) / square
            both = 3 * growth * other - (_overlap(heard, 1 + i, 1 + j) + _overlap(heard, 0, row)) / square
            for m in range(p):
                cross = other * heard[1 + i, m] + growth * heard[1 + j, m]
                terms[row, m] = scale * (heard[row, m] - cross + both * heard[0, m])
        for m in range(p):
            terms[0, m], terms[1 + i, m] = (
                scale * heard[0, m],
                scale * (heard[1 + i, m] - growth * heard[0, m]),
            )


@helper
def steer(model: Model, first: float, second: float, terms: Complex2) -> None:
    """Fill the rows with a, its first derivatives and its second ones. `second` may have no meaning."""
    short_loops()
    axes, each, cosines = model.axes, _count(model.coordinates), _cosines(model.coordinates, first, second)
    for m in range(axes.shape[1]):
        phase = _phase(axes, m, cosines[0])
        terms[0, m] = a = complex(math.cos(phase), math.sin(phase))
        for i in range(each):
            slope = _phase(axes, m, cosines[1 + i])
            terms[1 + i, m] = complex(0, slope) * a
            for j in range(each):
                factor = complex(
                    -slope * _phase(axes, m, cosines[1 + j]), _phase(axes, m, cosines[3 + i + j])
                )
                terms[1 + each + i * each + j, m] = factor * a
    if not model.is_ideal:
        _couple(model.matrix, each, terms)


@kernel
def respond(model: Model, directions: Real2) -> Waves:
    """`directions` is (direction, coordinate)."""
    short_loops()
    (count, each), p = directions.shape, model.axes.shape[1]
    steering, slopes = np.empty((count, p), np.complex128), np.empty((count, each, p), np.complex128)
    curvatures, terms = np.empty((count, each, each, p), np.complex128), new_terms(model)
    for k in range(count):
        steer(model, directions[k, 0], directions[k, -1], terms)
        for m in range(p):
            steering[k, m] = terms[0, m]
            for i in range(each):
                slopes[k, i, m] = terms[1 + i, m]
                for j in range(each):
                    curvatures[k, i, j, m] = terms[1 + each + i * each + j, m]
    return Waves(steering, slopes, curvatures)


@kernel
def trace_paths(model: Model, directions: Real2) -> Paths:
    short_loops()
    (count, each), p = directions.shape, model.axes.shape[1]
    phases, slopes = np.empty((count, p)), np.empty((count, each, p))
    for k in range(count):
        cosines = _cosines(model.coordinates, directions[k, 0], directions[k, -1])
        for m in range(p):
            phases[k, m] = _phase(model.axes, m, cosines[0])
            for i in range(each):
                slopes[k, i, m] = _phase(model.axes, m, cosines[1 + i])
    return Paths(phases, slopes)


@kernel
def misfits(model: Model, directions: Real2, front: Complex1) -> Real1:
    """The share of a wavefront's power that each direction's plane wave leaves."""
    short_loops()
    out, ideal = np.empty(len(directions)), np.empty(len(front), np.complex128)
    for k in range(len(directions)):
        towards = _cosines(model.coordinates, directions[k, 0], directions[k, -1])[0]
        for m in range(len(front)):
            phase = _phase(model.axes, m, towards)
            ideal[m] = complex(math.cos(phase), math.sin(phase))
        beam, square, power = 0j, 1e-300, 0.0
        for m in range(len(front)):
            a = 0j
            for n in range(len(front)):
                a += model.matrix[m, n] * ideal[n]
            beam += a.conjugate() * front[m]
            square, power = square + a.real**2 + a.imag**2, power + front[m].real ** 2 + front[m].imag ** 2
        out[k] = 1 - (beam.real**2 + beam.imag**2) / (square * power)
    return out


@kernel
def separations(model: Model, directions: Real2, coordinates: int, first: float, second: float) -> Real1:
    """In radians of phase, from one direction in `coordinates` of its own."""
    short_loops()
    out, own, p = np.zeros(len(directions)), _cosines(coordinates, first, second)[0], len(model.matrix)
    for k in range(len(directions)):
        towards = _cosines(model.coordinates, directions[k, 0], directions[k, -1])[0]
        for m in range(p):
            out[k] += (_phase(model.axes, m, towards) - _phase(model.axes, m, own)) ** 2
        out[k] = math.sqrt(2 * out[k] / (p - 1))
    return out

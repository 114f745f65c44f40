"""Newton's method on tr(P·C), for any number of sources with one coordinate each or two.

P projects onto the sources' steering vectors A. With the amplitudes s = A⁺x and t = Dᴴ(I − P)x, where D holds
the derivatives of A, a snapshot's gradient is α = 2·Re(s̄·t).
"""

import math
from typing import NamedTuple

import numpy as np

from dsp._kernels.jit import Complex2, Complex3, Real1, Real2, Real3, helper, kernel
from dsp._kernels.response import Model, new_terms, steer
from dsp._kernels.small import inner, invert, short_loops

_LOADING = 1e-13  # It keeps AᴴA invertible when two directions meet.
_LEAST_DAMPING = 1e-3  # Of F's largest entry. Levenberg's usual start.
_MOST_STEPS = 60  # A bound, which only a flat spectrum reaches.


class Limits(NamedTuple):
    """Those of Newton's method. Lengths are in the coordinates' own units."""

    low: Real1
    high: Real1
    longest_step: float
    last_step: float
    least_independence: float
    """A steering vector with less of its power outside the others' span has merged with them."""


class Projection(NamedTuple):
    """Onto some sources' steering vectors. Derivatives run over every coordinate of every source in turn."""

    steering: Complex2
    """A, as (sensor, source)."""
    duals: Complex2
    """A⁺ᴴ"""
    inverse_gram: Complex2
    """(AᴴA)⁻¹"""
    complement: Complex2
    """I − P"""
    outside: Complex2
    """(I − P)·D, for the first derivatives and then the second."""
    inside: Complex2
    """A⁺·D, likewise."""
    independence: float
    """The least share of a steering vector's power that lies outside the span of those before it."""


class Expansion(NamedTuple):
    """tr(P·C) to second order, for each covariance."""

    values: Real1
    gradients: Real2
    curvatures: Real3
    """F, which is minus the Hessian."""


@kernel
def project(model: Model, directions: Real2) -> Projection:
    short_loops()
    (count, each), p = directions.shape, model.axes.shape[1]
    size, terms = count * each, new_terms(model)
    steering, adjoint = np.empty((p, count), np.complex128), np.empty((count, p), np.complex128)
    derivatives = np.empty((p, size * (1 + each)), np.complex128)
    for k in range(count):
        steer(model, directions[k, 0], directions[k, -1], terms)
        for m in range(p):
            steering[m, k], adjoint[k, m] = terms[0, m], terms[0, m].conjugate()
            for i in range(each):
                derivatives[m, k * each + i] = terms[1 + i, m]
            for pair in range(each * each):
                derivatives[m, size + k * each * each + pair] = terms[1 + each + pair, m]
    inverse = inner(steering, steering)
    for k in range(count):
        inverse[k, k] += _LOADING * p
    independence = invert(inverse) / p
    duals, complement = inner(adjoint, inverse), inner(adjoint, inner(inverse, adjoint))
    for m in range(p):
        for n in range(p):
            complement[m, n] = (m == n) - complement[m, n]
    outside, inside = inner(complement, derivatives), inner(duals, derivatives)
    return Projection(steering, duals, inverse, complement, outside, inside, independence)


@kernel
def expand(covariances: Complex3, sources: Projection, each: int) -> Expansion:
    """A direction has `each` coordinates. The names say which sums of products of s and t they are."""
    short_loops()
    steering, duals, inverse, _, outside, inside, _ = sources
    count, size, grams = len(covariances), len(inverse) * each, inner(outside, outside)
    values, gradients, curvatures = np.zeros(count), np.empty((count, size)), np.empty((count, size, size))
    for c in range(count):
        seen = inner(covariances[c], duals)
        ss, ts, powers = inner(duals, seen), inner(outside, seen), inner(steering, seen)
        tt = inner(outside, inner(covariances[c], outside))
        for i in range(size):
            k = i // each
            gradients[c, i] = 2 * ts[i, k].real
            values[c] += powers[k, k].real / each
            for j in range(size):
                n = j // each
                total = inverse[n, k] * tt[i, j] - grams[i, j] * ss[n, k]
                total -= inside[k, j].conjugate() * ts[i, n] + inside[n, i].conjugate() * ts[j, k]
                if k == n:
                    total += ts[size + i * each + j % each, k]
                curvatures[c, i, j] = -2 * total.real
    return Expansion(values, gradients, curvatures)


@helper
def _step(here: Expansion, damping: float, limits: Limits, start: Real2, trial: Real2) -> float:
    """Write where a damped Newton step leads, and return its length; or −1 if F is not definite."""
    short_loops()
    _, gradients, curvatures = here
    size, each, scale, length, moved = start.size, start.shape[1], 1e-300, limits.longest_step, 0.0
    inverse = np.empty((size, size), np.complex128)
    for i in range(size):
        scale = max(scale, max(abs(curvatures[0, i, i]), abs(gradients[0, i])))
    for i in range(size):
        for j in range(size):
            inverse[i, j] = curvatures[0, i, j] / scale + damping * (i == j)
    for i in range(size):  # A coordinate that presses on its limit is left out of the others' step.
        value = start[i // each, i % each]
        if value >= limits.high[i % each] if gradients[0, i] > 0 else value <= limits.low[i % each]:
            for j in range(size):
                inverse[i, j] = inverse[j, i] = 0.0
            inverse[i, i] = 1e30
    if not invert(inverse) > 0:
        return -1.0
    for i in range(size):
        step = 0.0
        for j in range(size):
            step += inverse[i, j].real * gradients[0, j] / scale
        trial[i // each, i % each], length = step, max(length, abs(step))
    for k in range(len(start)):
        for axis in range(each):
            value = start[k, axis] + trial[k, axis] * limits.longest_step / length
            trial[k, axis] = min(max(value, limits.low[axis]), limits.high[axis])
            moved = max(moved, abs(trial[k, axis] - start[k, axis]))
    return moved


@kernel
def maximise(covariance: Complex3, model: Model, limits: Limits, directions: Real2) -> float:
    """Move the directions uphill on one covariance, and return tr(P·C) there; or −∞ if they start merged.

    Where Newton's step does not gain, it is damped towards the gradient, after Levenberg.
    """
    short_loops()
    each, sources = directions.shape[1], project(model, directions)
    if not sources.independence >= limits.least_independence:
        return -math.inf
    here, trial, damping = expand(covariance, sources, each), np.empty(directions.shape), 0.0
    for _ in range(_MOST_STEPS):
        moved, has_gained = _step(here, damping, limits, directions, trial), False
        is_last = 0 <= moved < limits.last_step
        if moved >= limits.last_step:
            sources = project(model, trial)
            there, rounding = expand(covariance, sources, each), 1e-13 * abs(here.values[0])
            if (
                sources.independence >= limits.least_independence
                and there.values[0] >= here.values[0] - rounding
            ):
                here, has_gained = there, True
        for i in range(trial.size * (has_gained or is_last)):
            directions[i // each, i % each] = trial[i // each, i % each]
        if is_last:
            break
        damping = damping / 8 if has_gained else max(4 * damping, _LEAST_DAMPING)
    return here.values[0]

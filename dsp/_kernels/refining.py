"""The sums for Newton's method on Σ u·log(c + q), as `mt-refined` needs them. q is taken to second order."""

from typing import NamedTuple

import numpy as np

from dsp._kernels.jit import Real1, Real2, Real3, kernel


class Residuals(NamedTuple):
    """Each snapshot's q, and the gradient α and Hessian β of −q, at the step `at` from the start."""

    q: Real1
    alpha: Real2
    beta: Real3
    at: Real1


class Sums(NamedTuple):
    gradient: Real1
    curvature: Real2
    """F"""
    spread: Real2
    """G"""
    scatters: Real1
    """The sums of the squares of the terms on F's diagonal."""
    effective: float
    """(Σw)²/Σw², for the weights w = u/(1 + q/c)."""


@kernel
def move(expansion: Residuals, step: Real1) -> None:
    """Carry the expansion to another step, one coordinate after another."""
    residuals, alpha, beta, at = expansion
    for j in range(len(at)):
        change, at[j] = step[j] - at[j], step[j]
        for n in range(len(residuals)):
            residuals[n] -= change * (alpha[j, n] + change / 2 * beta[j, j, n])
        for i in range(len(at)):
            for n in range(len(residuals)):
                alpha[i, n] += change * beta[i, j, n]


@kernel
def sum_terms(expansion: Residuals, u: Real1, offset: float) -> Sums:
    residuals, alpha, beta, at = expansion
    size, total, squares = len(at), 0.0, 0.0
    gradients, scatters = np.empty(size), np.empty(size)
    curvatures, spreads = np.empty((size, size)), np.empty((size, size))
    for i in range(size):
        for j in range(i + 1):  # The last is the diagonal's.
            curvature = spread = gradient = scatter = total = squares = 0.0
            for n in range(len(u)):
                damping = 1 / (1 + max(residuals[n], 0.0) / offset)
                weight = u[n] * damping
                score = weight * alpha[i, n]
                # The second part is the weight's own slope.
                term = weight * beta[i, j, n] + score * damping * alpha[j, n] / offset
                curvature -= term
                spread += score * weight * alpha[j, n]
                gradient += score
                scatter += term * term
                total += weight
                squares += weight * weight
            curvatures[i, j] = curvatures[j, i] = curvature
            spreads[i, j] = spreads[j, i] = spread
            gradients[i], scatters[i] = gradient, scatter
    return Sums(gradients, curvatures, spreads, scatters, total * total / squares)

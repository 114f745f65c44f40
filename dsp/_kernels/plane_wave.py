"""How far a covariance is from one plane wave in white noise."""

import math
from typing import NamedTuple

import numpy as np

from dsp._kernels.jit import Complex2, Real2, kernel
from dsp._kernels.peak import steer


class WaveFit(NamedTuple):
    """The fit C ≈ signal·aaᴴ + noise·I."""

    signal: float
    noise: float
    explained: float
    """The squared norm of the wave's part, off the diagonal."""
    unexplained: float
    """The squared norm of what the fit leaves."""
    wavefront_variance: float
    """The variance in direction that the wavefront's departures from a plane suggest."""


@kernel
def fit_wave(covariance: Complex2, axes: Real2, direction: float) -> WaveFit:
    """Fit one plane wave from `direction`, once the channels' powers are levelled.

    The wavefront is the principal eigenvector. Its phases, less the plane wave's, are read as independent
    errors of the sensors on p − 2 degrees of freedom, and carried to the direction as in a line fit.
    """
    p = len(covariance)
    a = np.empty((4, p))
    steer(axes, direction, a)
    aligned = np.empty((p, p), np.complex128)
    trace = beam = 0.0
    for i in range(p):
        trace += covariance[i, i].real
    for i in range(p):
        gain = math.sqrt(trace / max(p * covariance[i, i].real, 1e-6 * trace))
        a[0, i], a[1, i] = gain * a[0, i], gain * a[1, i]
    for i in range(p):
        for j in range(p):
            turned = complex(a[0, i], -a[1, i]) * covariance[i, j] * complex(a[0, j], a[1, j])
            aligned[i, j] = trace / p if i == j else turned
            beam += aligned[i, j].real
    signal = max(beam - trace, 0.0) / (p * (p - 1))
    noise = trace / p - signal
    left = 0.0
    for i in range(p):
        aligned[i, i] -= noise
        for j in range(p):
            left += (aligned[i, j].real - signal) ** 2 + aligned[i, j].imag ** 2

    vector, image = np.empty(p, np.complex128), np.empty(p, np.complex128)
    for i in range(p):
        vector[i] = 1.0
    for _ in range(3):
        for i in range(p):
            image[i] = 0.0
            for j in range(p):
                image[i] += aligned[i, j] * vector[j] * (1 / trace)
        vector, image = image, vector
    total = squares = along = leverage = 0.0
    for i in range(p):
        phase = math.atan2(vector[i].imag, vector[i].real)
        total += phase
        squares += phase * phase
        along += phase * a[2, i]
        leverage += a[2, i] ** 2
    variance = 0.0
    if p > 2 and leverage > 0:
        variance = max(squares - total**2 / p - along**2 / leverage, 0.0) / ((p - 2) * leverage)
    return WaveFit(signal, noise, signal**2 * p * (p - 1), left, variance)

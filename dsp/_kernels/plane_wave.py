"""How far a covariance is from one plane wave in white noise."""

import math
from typing import NamedTuple

import numpy as np

from dsp._kernels.jit import Complex1, Complex2, Real1, kernel
from dsp._kernels.small import short_loops

_FAINTEST_SENSOR = 1e-6  # Of the mean power. It keeps a dead sensor, or a null, from being divided by.
_ITERATIONS = 6  # Each shrinks a second eigenvector by its share of the power.


class WaveFit(NamedTuple):
    """The fit C ≈ signal·aaᴴ + noise·I, and the wavefront v: C's principal eigenvector."""

    signal: float
    explained: float
    """The squared norm of the wave's part, off the diagonal."""
    unexplained: float
    """The squared norm of what the fit leaves."""
    power: float
    """The wavefront's, at each sensor."""
    noise: float
    """What the wavefront leaves, at each sensor."""
    other_waves: float
    """The squared norm of the structure in what it leaves. Only a further source adds rank."""
    misfit: float
    """1 − |aᴴv|²/p: the share of the wavefront's power that is not the plane wave."""
    phases: Real1
    """The wavefront's, less the plane wave's."""
    phase_squares: float
    """Their sum of squares, less what a common phase and a turn of the wave explain."""
    amplitude_squares: float
    """The like for its amplitudes, relative to their mean."""
    leverage: float
    """Σφ̇². Independent phase errors of variance σ² give the direction the variance σ²/leverage."""


@kernel
def fit_wave(covariance: Complex2, steering: Complex1, slope: Complex1) -> WaveFit:
    """The covariance is divided by the plane wave's, which would make that wave 1 at every sensor.

    The channels' powers are levelled too, since a channel's gain moves no peak.
    """
    short_loops()
    p = len(covariance)
    aligned, inverse = np.empty((p, p), np.complex128), np.empty(p, np.complex128)
    gains, amplitudes, rates = np.empty(p), np.zeros(p), np.empty(p)
    trace = power = beam = norm = mean_rate = 0.0
    for i in range(p):
        trace += covariance[i, i].real
        for j in range(p):
            power += (steering[i].conjugate() * covariance[i, j] * steering[j]).real
    power = min(max((power - trace) / (p * (p - 1)), 0.0), trace / p)
    for i in range(p):
        square = max(steering[i].real ** 2 + steering[i].imag ** 2, _FAINTEST_SENSOR)
        expected = trace / p + power * (square - 1)
        gains[i] = math.sqrt(expected / max(covariance[i, i].real, _FAINTEST_SENSOR * trace / p))
        inverse[i] = steering[i].conjugate() * (1 / square)
        rates[i] = (slope[i] * inverse[i]).imag
        mean_rate += rates[i] / p
    for i in range(p):
        for j in range(p):
            turned = inverse[i] * covariance[i, j] * inverse[j].conjugate()
            # Without its diagonal, it is free of the receivers' own noise.
            aligned[i, j] = 0 if i == j else turned * (gains[i] * gains[j])
            amplitudes[i] += 0 if i == j else turned.real
            beam += aligned[i, j].real
            norm += aligned[i, j].real ** 2 + aligned[i, j].imag ** 2
    signal = max(beam, 0.0) / (p * (p - 1))

    vector, image = np.empty(p, np.complex128), np.empty(p, np.complex128)
    shift, excess = math.sqrt(norm / (p * (p - 1))) + 1e-12 * trace, 0.0  # It clears the other eigenvalues.
    for i in range(p):
        vector[i] = 1.0
    for _ in range(_ITERATIONS):
        size = along = length = 0.0
        for i in range(p):
            image[i] = shift * vector[i]
            for j in range(p):
                image[i] += aligned[i, j] * vector[j]
            size += image[i].real ** 2 + image[i].imag ** 2
            along += image[i].real * vector[i].real + image[i].imag * vector[i].imag
            length += vector[i].real ** 2 + vector[i].imag ** 2
        excess = max(along / length - shift, 0.0)
        for i in range(p):
            vector[i] = image[i] * (1 / math.sqrt(size + 1e-300))

    phases, total, amplitude = np.empty(p), 0j, 0.0
    for i in range(p):
        total += vector[i]
        amplitude += amplitudes[i] / p
    mean = squares = turn = leverage = ripples = overlap = energy = 0.0
    for i in range(p):
        relative = vector[i] * total.conjugate()
        phases[i] = math.atan2(relative.imag, relative.real)
        mean += phases[i] / p
        squares += phases[i] ** 2
        turn += phases[i] * (rates[i] - mean_rate)
        leverage += (rates[i] - mean_rate) ** 2
        # A sensor's gain also scales its partners' products, which hides 1/(p − 1) of it.
        ripple = (amplitudes[i] / amplitude - 1) * (p - 1) / (p - 2) if p > 2 and amplitude > 0 else 0.0
        ripples += ripple**2
        overlap += math.cos(phases[i]) * (1 + ripple)
        energy += (1 + ripple) ** 2
    return WaveFit(
        signal,
        signal**2 * p * (p - 1),
        max(norm - signal**2 * p * (p - 1), 0.0),
        excess / (p - 1),
        trace / p - excess / (p - 1),
        max(norm - excess**2 * p / (p - 1), 0.0),
        1 - overlap**2 / (p * energy),
        phases,
        max(squares - p * mean**2 - turn**2 / (leverage + 1e-300), 0.0),
        ripples,
        leverage,
    )

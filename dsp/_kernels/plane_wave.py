"""The waves in a covariance: as the array's response has them, and as they really arrive."""

import math
from typing import NamedTuple

import numpy as np

from dsp._kernels.jit import Complex1, Complex2, Real1, helper, kernel
from dsp._kernels.small import short_loops

_MOST_LEVELLED = 4.0  # In power. A channel that is raised by more may lie in a null, and hold only noise.
_ITERATIONS = 16  # For one wave on four sensors, each halves the error.


class WaveFit(NamedTuple):
    """Two fits. The first is C ≈ signal·aaᴴ + noise·I, and the second C ≈ Σ power·wwᴴ + a diagonal."""

    signal: float
    explained: float
    """The squared norm of the first fit's wave, off the diagonal."""
    unexplained: float
    """The squared norm of what that leaves."""
    fronts: Complex2
    """The wavefronts w, as rows. Each is its probe, plus a part at right angles to it."""
    powers: Real1
    """Each wavefront's, at a sensor."""
    noise: float
    """The mean of the diagonal."""
    other_waves: float
    """The squared norm of what the wavefronts leave off the diagonal. Only a further source adds rank."""
    ripples: Real1
    """The part of each wavefront's squared distance from its probe that lies in the amplitudes."""
    unevenness: float
    """The mean square of the channels' noise about its mean."""


@helper
def _plane_wave(covariance: Complex2, a: Complex1) -> tuple[float, float, float]:
    """The power of the wave a, and the squared norms of that wave and of C, off the diagonal.

    The channels' powers are levelled to those that the wave would give, since a gain moves no peak.
    """
    short_loops()
    p = len(covariance)
    gains, trace, power, beam, size, norm = np.empty(p), 0.0, 0.0, 0.0, 1e-300, 0.0
    for i in range(p):
        trace += covariance[i, i].real
        for j in range(p):
            power += (a[i].conjugate() * covariance[i, j] * a[j]).real
    power = min(max((power - trace) / (p * (p - 1)), 0.0), trace / p)
    for i in range(p):
        expected = max(trace / p + power * (a[i].real ** 2 + a[i].imag ** 2 - 1), 0.0)
        gains[i] = math.sqrt(expected / max(covariance[i, i].real, expected / _MOST_LEVELLED, 1e-300))
        for j in range(i):
            entry, wave = gains[i] * gains[j] * covariance[i, j], a[i] * a[j].conjugate()
            beam += 2 * (entry.real * wave.real + entry.imag * wave.imag)
            size += 2 * (wave.real**2 + wave.imag**2)
            norm += 2 * (entry.real**2 + entry.imag**2)
    signal = max(beam, 0.0) / size
    return signal, signal**2 * size, norm


@kernel
def fit_wave(covariance: Complex2, probes: Complex2, imbalance: float) -> WaveFit:
    """Each row a of `probes` has ‖a‖² = p, and gives the wavefront w ∝ (C − the noise's diagonal)·a.

    The probes must pick out uncorrelated signals. Each channel's noise is fitted, within the share
    `imbalance` of their mean. A single product keeps w linear in the noise, which an eigenvector is not.
    """
    short_loops()
    count, p = probes.shape
    images, fronts = np.empty((count, p), np.complex128), np.empty((count, p), np.complex128)
    powers, levels, noise = np.empty(count), np.empty(p), 0.0
    for i in range(p):
        noise += covariance[i, i].real / (p - count)
        for k in range(count):
            images[k, i] = 0.0
            for j in range(p):
                images[k, i] += covariance[i, j] * probes[k, j]
            noise -= (probes[k, i].conjugate() * images[k, i]).real / (p * (p - count))
    for i in range(p):
        levels[i] = noise
    for _ in range(_ITERATIONS):
        for k in range(count):
            along = 0.0
            for i in range(p):
                fronts[k, i] = images[k, i] - levels[i] * probes[k, i]
                along += (probes[k, i].conjugate() * fronts[k, i]).real / p
            powers[k] = max(along, 0.0) / p
            for i in range(p):
                fronts[k, i] = fronts[k, i] * (1 / along) if along > 0 else probes[k, i]
        noise = 0.0
        for i in range(p):
            levels[i] = covariance[i, i].real
            for k in range(count):
                levels[i] -= powers[k] * (fronts[k, i].real ** 2 + fronts[k, i].imag ** 2)
            noise += levels[i] / p
        for i in range(p):
            levels[i] = min(max(levels[i], noise - imbalance * abs(noise)), noise + imbalance * abs(noise))
    other_waves, ripples, unevenness = 0.0, np.zeros(count), 0.0
    for i in range(p):
        unevenness += (levels[i] - noise) ** 2 / p
        for k in range(count):
            square = probes[k, i].real ** 2 + probes[k, i].imag ** 2 + 1e-300
            ripples[k] += ((fronts[k, i] * probes[k, i].conjugate()).real - square) ** 2 / square
        for j in range(i):
            left = covariance[i, j]
            for k in range(count):
                left -= powers[k] * fronts[k, i] * fronts[k, j].conjugate()
            other_waves += 2 * (left.real**2 + left.imag**2)
    signal, explained, norm = _plane_wave(covariance, probes[0])
    return WaveFit(
        signal, explained, max(norm - explained, 0.0), fronts, powers, noise, other_waves, ripples, unevenness
    )

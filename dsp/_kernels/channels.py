"""How alike the channels are."""

import numpy as np

from dsp._kernels.jit import Complex2, Real1, kernel
from dsp._kernels.small import short_loops


@kernel
def closest_coherences(covariance: Complex2) -> Real1:
    """Each channel's highest squared coherence with another."""
    short_loops()
    closest = np.zeros(len(covariance))
    for i in range(len(covariance)):
        for j in range(i):
            cross = covariance[i, j].real ** 2 + covariance[i, j].imag ** 2
            coherence = cross / (covariance[i, i].real * covariance[j, j].real + 1e-300)
            closest[i], closest[j] = max(closest[i], coherence), max(closest[j], coherence)
    return closest

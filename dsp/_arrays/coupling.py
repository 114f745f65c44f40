"""What antennas re-radiate into each other.

Antennas whose open-circuit voltages are a give (I + Z)⁻¹·a to their receivers. Z holds each pair's mutual
impedance, over the sum of an antenna's own impedance and its receiver's. It is worked out for half-wave
dipoles that stand side by side. Whips on a roof follow the same law, with half of each impedance.
"""

import numpy as np
from numpy.typing import NDArray

USUAL_STRENGTH = 0.8  # A solver's dipoles and whips have 0.7 to 1, by their roof and their receivers.

_LOOP_OHMS = 73.1 + 50  # A resonant dipole and its receiver.


def coupling_matrix(positions: NDArray[np.float64], strength: complex) -> NDArray[np.complex128]:
    """(I + strength·Z)⁻¹ for antennas at these places in wavelengths. Dipoles have the strength 1."""
    gaps = np.linalg.norm(positions[:, None] - positions, axis=-1)
    z = _mutual_ohms(np.where(gaps > 0, gaps, 1.0)) * (gaps > 0) / _LOOP_OHMS
    return np.asarray(np.linalg.inv(np.eye(len(z)) + strength * z), np.complex128)


def _mutual_ohms(gaps: NDArray[np.float64]) -> NDArray[np.complex128]:
    """By the induced-EMF method."""
    from scipy.special import sici  # Importing `dsp` loads no SciPy.

    beyond = np.hypot(gaps, 0.5) + 0.5
    sines, cosines = sici(2 * np.pi * np.array([gaps, beyond, gaps**2 / beyond]))
    return 30 * np.tensordot([2, -1, -1], cosines - 1j * sines, 1)

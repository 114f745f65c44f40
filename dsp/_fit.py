"""What every method hands over to be reported. Positions and variances are in the manifold's terms."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Arrival(NamedTuple):
    position: float
    variance: float | None = None
    """As if the snapshots were independent. None for a method without an MSE."""
    dependence: float = 1.0
    short_dependence: float = 1.0
    """The part of `dependence` that is not the source's own motion."""
    beam_variance: float | None = None
    """The MT-GQMLE's variance, where the method does better: what noise alone does to the wavefront."""


class Curve(NamedTuple):
    """The candidate widths. `positions` and `variances` are (candidate, source)."""

    omegas: NDArray[np.float64]
    positions: NDArray[np.float64]
    variances: NDArray[np.float64]
    effective: NDArray[np.float64]
    ranks: NDArray[np.float64]


@dataclass(slots=True)
class Fit:
    arrivals: list[Arrival]
    """Strongest first, and at least the best guess at one."""
    detected: bool
    omega: float | None
    effective: float
    covariance: NDArray[np.complex128]
    """Σu·xxᴴ"""
    scatter: float
    """Σ(u‖x‖²)², which sets the sampling error of `covariance`."""
    mild_covariance: NDArray[np.complex128]
    """With the widest weights that do nearly as well: they distort the SNR least."""
    curve: Curve
    burst_position: float | None = None

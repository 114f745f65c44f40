"""What every method hands over to be reported. Directions and variances are in the manifold's terms."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import Z95
from dsp._windows.summary import FixedSums, Summary, energies

_MOST_SELECTION_BIAS = 0.2  # Of F. It keeps the interval finite when nothing was detected.


class Arrival(NamedTuple):
    """One source, as an estimator sees it."""

    direction: float
    variance: float | None = None
    """As if the snapshots were independent. None for a method without an MSE."""
    dependence: float = 1.0
    short_dependence: float = 1.0
    """The part of `dependence` that is not the source's own motion."""
    curvature_error: float = 0.0
    """se(F)/F, where this source alone chose the width. The choice favours an F that is high by chance."""
    beam_variance: float | None = None
    """The MT-GQMLE's variance, where the method does better: what noise alone does to the wavefront."""

    def capped_dependence(self, summary: Summary, independent: int = 100) -> float:
        """The short-range dependence, trusting the sample to hold so many independent snapshots.

        With under 100, the guards would rule out every width for a source that merely moves.
        """
        return min(self.short_dependence, max(1.0, summary.ordered / independent))

    @property
    def half_width(self) -> float:
        """Of the 95% interval: 1.96·√(dependence·G)/F.

        F is taken half a standard error lower, since the choice of ω favours one that is high by chance.
        """
        margin = 1 - min(self.curvature_error * math.sqrt(self.short_dependence) / 2, _MOST_SELECTION_BIAS)
        return Z95 * math.sqrt((self.variance or 0.0) * self.dependence) / margin


class OmegaCurve(NamedTuple):
    """The candidate widths. `directions` and `variances` are (candidate, source)."""

    omegas: NDArray[np.float64]
    directions: NDArray[np.float64]
    variances: NDArray[np.float64]
    effective: NDArray[np.float64]
    ranks: NDArray[np.float64]


class Weighting(NamedTuple):
    """One way to weight the window, and its sums."""

    omega: float | None
    effective: float
    covariance: NDArray[np.complex128]
    """Σu·xxᴴ"""
    scatter: float
    """Σ(u‖x‖²)², which sets the sampling error of `covariance`."""
    rule: NDArray[np.float64] | FixedSums | None = None
    """The weight of each bin, or the sums of an exact weight."""

    @classmethod
    def exact(cls, sums: FixedSums) -> "Weighting":
        total, squares, scatter, _ = sums.moments.tolist()
        return cls(sums.omega, total**2 / squares, sums.covariance, scatter, sums)

    def of_bins(self, summary: Summary) -> NDArray[np.float64]:
        assert self.rule is not None
        return self.rule.weights(summary.energies) if isinstance(self.rule, FixedSums) else self.rule

    def of_sample(self, summary: Summary) -> NDArray[np.float64]:
        if isinstance(self.rule, FixedSums):
            return self.rule.weights(energies(summary.sample))
        return self.of_bins(summary)[summary.places[summary.codes]]


@dataclass(slots=True)
class Solution:
    arrivals: list[Arrival]
    """Strongest first, and at least the best guess at one."""
    detected: bool
    weighting: Weighting
    for_powers: Weighting
    """The widest weights that do nearly as well: they distort the sources' powers least."""
    curve: OmegaCurve
    burst_direction: float | None = None

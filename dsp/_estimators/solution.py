"""What every method hands over to be reported. Directions and variances are in the manifold's terms."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._angles import Z95
from dsp._estimators.dependence import Dependence
from dsp._windows.summary import FixedSums, Summary

if TYPE_CHECKING:
    from dsp._estimators.model_error import Posterior
    from dsp._estimators.wavefronts import Wavefronts

_MOST_SELECTION_BIAS = 0.2  # Of F. It keeps the interval finite when nothing was detected.


class Arrival(NamedTuple):
    """One source's azimuth, as an estimator sees it."""

    direction: float
    variance: float | None = None
    """As if the snapshots were independent. None for a method without an MSE."""
    dependence: Dependence = Dependence()
    curvature_error: float = 0.0
    """se(F)/F, where this source alone chose the width. The choice favours an F that is high by chance."""
    inflation: float = 1.0
    """How many times the diffuse noise that was fitted beside it raises every error variance."""
    elevation: "Arrival | None" = None
    """The like for its second coordinate."""
    wave: tuple[NDArray[np.complex128], NDArray[np.complex128]] | None = None
    """Its steering vector and that one's slope, where the fit has them at hand."""

    @property
    def coordinates(self) -> list[float]:
        return [self.direction] if self.elevation is None else [self.direction, self.elevation.direction]

    @property
    def mse(self) -> float:
        return (self.variance or 0.0) * self.dependence.whole * self.inflation

    @property
    def half_width(self) -> float:
        """Of the 95% interval: 1.96·√mse.

        F is taken half a standard error lower, since the choice of ω favours one that is high by chance.
        """
        bias = self.curvature_error * math.sqrt(self.dependence.short_range) / 2
        return Z95 * math.sqrt(self.mse) / (1 - min(bias, _MOST_SELECTION_BIAS))


class OmegaCurve(NamedTuple):
    """The candidate widths. `directions` and `variances` are (candidate, source)."""

    omegas: NDArray[np.float64]
    directions: NDArray[np.float64]
    variances: NDArray[np.float64]
    effective: NDArray[np.float64]
    eligible: list[int]
    """Those that no guard has ruled out."""


class Weighting(NamedTuple):
    """One way to weight the window, and its sums."""

    omega: float | None
    effective: float
    covariance: NDArray[np.complex128]
    """Σu·xxᴴ, less any diffuse noise that has been taken off. A wide band has one for each frequency."""
    scatter: float = 0.0
    """Σ(u‖x‖²)², which sets the sampling error of `covariance`."""
    rule: NDArray[np.float64] | FixedSums | None = None
    """The weight of each bin, or the sums of an exact weight."""

    @classmethod
    def exact(cls, sums: FixedSums) -> "Weighting":
        return cls(sums.omega, sums.total_weight**2 / sums.squares, sums.covariance, sums.scatter, sums)

    def of_bins(self, summary: Summary) -> NDArray[np.float64]:
        assert self.rule is not None
        return self.rule.weights(summary.energies) if isinstance(self.rule, FixedSums) else self.rule

    def of_sample(self, summary: Summary) -> NDArray[np.float64]:
        if isinstance(self.rule, FixedSums):
            return self.rule.weights(summary.sample_energies)
        return self.of_bins(summary).take(summary.bins)


class Solution(NamedTuple):
    arrivals: list[Arrival]
    """The strongest under these weights first, and at least the best guess at one."""
    detected: bool
    weighting: Weighting
    for_powers: Weighting
    """The widest weights that do nearly as well: they distort the sources' powers least."""
    curve: OmegaCurve
    burst_direction: float | None = None
    """Where strong snapshots that were given no weight come from."""
    has_diffuse: bool = False
    """Whether diffuse noise was taken off."""
    extent: float = 0.0
    """How far to each side of its direction a source reaches, if it moves or is several close ones."""
    is_moving: bool = False
    is_spread: bool = False
    """Whether it is several that are too close to be counted."""
    others: "Solution | None" = None
    """Sources that need other weights: lasting bursts beside steady sources, or the reverse."""
    rank: int = 1
    """How many of the arrivals have a signal of their own."""
    fronts: "Wavefronts | None" = None
    """Those that really arrive, at one wavelength."""
    posterior: "Posterior | None" = None
    """What the model of their error makes of them, if the array shows any flaw."""

    @property
    def directions(self) -> NDArray[np.float64]:
        return np.array([arrival.coordinates for arrival in self.arrivals])

    @property
    def best_directions(self) -> NDArray[np.float64]:
        """The posterior's, unless a last step has found sources of its own."""
        is_own = self.posterior is not None and self.arrivals[0].variance is not None
        return self.posterior.directions if self.posterior and is_own else self.directions


def paired(each_coordinate: list[Arrival], coordinates: int) -> list[Arrival]:
    """One arrival for each source, from one for each of its coordinates in turn."""
    if coordinates == 1:
        return each_coordinate
    pairs = zip(each_coordinate[::2], each_coordinate[1::2], strict=True)
    return [azimuth._replace(elevation=elevation) for azimuth, elevation in pairs]

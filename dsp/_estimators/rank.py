"""A signal of its own raises the covariance's rank. No flaw of the array does, and no steady echo."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._estimators.detection import FAINTEST, faintest_second
from dsp._estimators.subspace import Subspace
from dsp._estimators.wavefronts import NOISE_IMBALANCE

_MOST_BENT = 0.06  # Of a wavefront's power. Channel errors of ±1 dB and ±5° misplace 2%, and a mast as much.
_BY_CHANCE = 10.0  # Times the mean sampling error, which leaves room for snapshots that are correlated.
_ALONG_THE_SLOPE = 0.8  # Of a second eigenvector. With less, it is another source and not this one's spread.
_SMEAR_MARGIN = 3.0  # Times the power that a band's width smears, which is only roughly known.


class Counted(NamedTuple):
    """Some sources, and the covariance that they are fitted to."""

    subspace: Subspace
    covariance: NDArray[np.complex128]
    """With the diffuse noise beside them taken off, if `has_diffuse`."""
    has_diffuse: bool
    powers: NDArray[np.float64]
    """Its eigenvalues, rising."""
    vectors: NDArray[np.complex128]
    residuals: NDArray[np.float64]
    """u·q for each snapshot of the sample, where q is its energy outside the subspace."""
    rank: int = 1
    """How many of the sources have a signal of their own."""
    significance: float = math.inf
    """That of the source that was added last."""

    @property
    def sources(self) -> int:
        return len(self.subspace.directions)

    def noise(self, rank: int) -> float:
        """The mean of the eigenvalues that so many signals would leave."""
        return float(self.powers[:-rank].sum()) / (len(self.powers) - rank)


def excess(known: Counted, power: float, smear: float) -> float:
    """How far a further eigenvalue stands above the noise. It is 0 if the receivers could cause as much.

    `smear` is the share of a source's power that leaves its wavefront, as when its band is wide.
    """
    noise, powers = known.noise(known.rank + 1), known.covariance.diagonal().real
    imbalance = min(abs(powers - powers.mean()).max(), 2 * NOISE_IMBALANCE * noise)
    signal = (powers - noise).sum()
    least = max(
        imbalance,
        min(faintest_second(signal, noise), NOISE_IMBALANCE * noise),
        _SMEAR_MARGIN * smear * signal,
    )
    return power - noise if power - noise > least else 0.0


def are_plane_waves(counted: Counted, effective: float) -> bool:
    """Whether the waves span the covariance's signal subspace. Channels that differ in delay add rank too."""
    powers, spare, noise = counted.powers, counted.subspace.spare_dimensions, counted.noise(counted.rank)
    if spare == 1 and len(powers) > 3:  # With one dimension to spare, nearly anything would fit.
        weakest = counted.subspace.powers(counted.covariance).min()
        if counted.rank < counted.sources or weakest < _MOST_BENT * powers[-1] / len(powers):
            return False
    signals = powers[-counted.rank :]
    chance = _BY_CHANCE * spare * noise * signals / (effective * (signals - noise) ** 2 + 1e-300)
    return bool((counted.subspace.outside(counted.vectors[:, -counted.rank :]) < _MOST_BENT + chance).all())


def spread(known: Counted, smear: float) -> float:
    """The RMS spread in azimuth of arrivals too close to be counted. They add rank along the wave's slope."""
    if len(known.powers) <= 2:
        return 0.0
    (*_, second, first), (*_, second_front, front), noise = known.powers, known.vectors.T, known.noise(2)
    # The real wavefront turns as the steering vector does, whatever the channels' errors.
    slope = known.subspace.slope[:, 0] / known.subspace.steering[:, 0] * front
    slope -= front * np.vdot(front, slope)
    along, size = abs(np.vdot(second_front, slope)) ** 2, np.vdot(slope, slope).real
    if second <= (1 + NOISE_IMBALANCE) * noise or along <= _ALONG_THE_SLOPE * size:
        return 0.0
    share = (second - noise) / (first - noise)
    return math.sqrt(share / size) if share > max(FAINTEST, _SMEAR_MARGIN * smear) else 0.0

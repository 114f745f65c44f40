"""The wavefronts that really arrive, and whether they are the fitted plane waves to within the noise.

There is one for each signal of its own: an echo adds none, but bends its source's.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from dsp._estimators.solution import Weighting
from dsp._estimators.subspace import Subspace
from dsp._kernels.plane_wave import WaveFit, fit_wave
from dsp._windows.summary import Summary

NOISE_IMBALANCE = 0.3  # Channels with gain errors of ±1 dB differ by this share from their mean noise power.

_BY_CHANCE = 0.02  # How often a perfect array's wavefronts are called bent.
_PLAINLY = 2.0  # Times the bend that chance gives so often. At 1, `mt-refined` loses 10% on an ideal array.
_UNEVEN = 4.0  # Sampling variances. Perfect channels pass it in under 1% of windows.
_BEND_SHOWS = 100.0  # An SNR at which any flaw shows as a bend. Far above it, the noise is rounding.
_ROUNDING = 1e-10  # The variance that float32 sums leave in a wavefront.


class Wavefronts(NamedTuple):
    fit: WaveFit
    variances: list[float]
    """What noise adds to each one, at a sensor."""
    bend: float
    """Their squared distance from the plane waves, over the most that noise is likely to give."""

    @property
    def is_bent(self) -> bool:
        return self.bend > 1

    @property
    def is_plainly_bent(self) -> bool:
        """A lesser bend widens the interval, but may be chance. So it moves no angle, and is no echo."""
        return self.bend > _PLAINLY

    @property
    def doubts(self) -> NDArray[np.float64]:
        """The variances, or more if what the wavefronts leave unexplained is larger than sampling's."""
        rank, p = self.fit.fronts.shape
        left = self.fit.other_waves / (p * (p - rank) ** 2)
        each = zip(self.variances, self.fit.powers.tolist(), strict=True)
        return np.array([max(own, min(left / max(power, 1e-100) ** 2, p)) for own, power in each], np.float64)

    @property
    def projector(self) -> NDArray[np.complex128]:
        """Onto their span."""
        return np.asarray(self.fit.fronts.T.dot(_duals(self.fit.fronts)))


def _duals(fronts: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The rows that take each wavefront's amplitude from a snapshot."""
    gram = (adjoint := fronts.conj()).dot(fronts.T)
    return np.asarray(adjoint / gram.item() if len(gram) == 1 else np.linalg.solve(gram, adjoint))


def of_one_wave(
    covariance: NDArray[np.complex128],
    steering: NDArray[np.complex128],
    slope: NDArray[np.complex128],
    variance: float,
) -> Wavefronts:
    """The direction's `variance` gives the wavefront's, with no pass over the sample."""
    fit, p = fit_wave(covariance, steering[None], NOISE_IMBALANCE), len(steering)
    variance = _ROUNDING + 2 * variance * np.vdot(slope, slope).real
    # Fitting each channel's noise makes a faint wavefront's amplitudes less sure than its phases.
    noise = max(fit.noise, 1e-300)
    doubt = 2 / max(p - 2, 1) * noise / (noise + p * fit.powers.item())
    squares = np.vdot(fit.fronts, fit.fronts).real - p - fit.ripples.item() * doubt / (1 + doubt)
    return Wavefronts(fit, [variance * (1 + doubt / 2)], 2 * squares / variance / _bar(2 * p - 3))


def has_uneven_noise(fit: WaveFit, scatter: float) -> bool:
    """Whether the channels' noise differs by more than sampling explains, as perfect ones' would not."""
    p, power = fit.fronts.shape[1], sum(fit.powers.tolist())
    if p == 2 or power >= _BEND_SHOWS * fit.noise:
        return False
    variance = scatter * (fit.noise / (p * (fit.noise + power))) ** 2
    # Three or four sensors can hardly tell a channel's noise from its share of the wave.
    return fit.unevenness > _UNEVEN * (p + 2) / (p - 2) * variance


def of_several(
    summary: Summary,
    weighting: Weighting,
    subspace: Subspace,
    rank: int,
    dependence: float,
    smear: float = 0.0,
) -> Wavefronts:
    """The `rank` strongest that show within the subspace. A band that smears a wave tapers it too."""
    p, spare = len(weighting.covariance), subspace.spare_dimensions
    probes = np.ascontiguousarray(subspace.modes(weighting.covariance)[1][:rank] * p**0.5)
    fit = fit_wave(weighting.covariance, probes, NOISE_IMBALANCE)
    # The noise is what lies outside the wavefronts as they are, since a bend is no noise.
    terms = summary.energies_outside(fit.fronts.conj(), _duals(fit.fronts))
    terms *= summary.scaled_up(np.square(weighting.of_sample(summary)))
    sampling = summary.beam_powers(probes).dot(terms) * (dependence / (p - rank))
    sampling /= np.maximum(p * fit.powers, 1e-100) ** 2
    noise = max(fit.noise, 1e-300)
    doubts = 2 * rank / (p - rank) * noise / (noise + p * fit.powers)  # From fitting each channel's noise.
    variances = (_ROUNDING + (sampling + smear**2) * (1 + doubts)).tolist()
    squares = 2 * (subspace.outside(fit.fronts.T) / variances).sum()
    return Wavefronts(fit, variances, squares / _bar(max(2 * rank * spare - subspace.directions.size, 1)))


@cache
def _bar(freedom: int) -> float:
    return float(chdtri(freedom, _BY_CHANCE))

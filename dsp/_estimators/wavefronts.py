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
_ROUNDING = 1e-10  # The variance that float32 sums leave in a wavefront.


class Wavefronts(NamedTuple):
    fit: WaveFit
    variances: list[float]
    """What noise adds to each one, at a sensor."""
    is_bent: bool

    @property
    def doubts(self) -> NDArray[np.float64]:
        """The variances, or more if what the wavefronts leave unexplained is larger than sampling's."""
        rank, p = self.fit.fronts.shape
        left = self.fit.other_waves / (p * (p - rank) ** 2) / np.maximum(self.fit.powers, 1e-100) ** 2
        return np.maximum(self.variances, np.minimum(left, p))

    @property
    def projector(self) -> NDArray[np.complex128]:
        """Onto their span."""
        fronts = self.fit.fronts
        return np.asarray(fronts.T @ np.linalg.solve(fronts.conj() @ fronts.T, fronts.conj()))


def of_one_wave(
    covariance: NDArray[np.complex128],
    steering: NDArray[np.complex128],
    slope: NDArray[np.complex128],
    variance: float,
) -> Wavefronts:
    """The direction's `variance` gives the wavefront's, with no pass over the sample."""
    fit, p = fit_wave(covariance, steering[None], NOISE_IMBALANCE), len(steering)
    (front,) = fit.fronts
    variances = _with_fitted_noise(fit, [2 * variance * np.vdot(slope, slope).real])
    return Wavefronts(fit, variances, 2 * (np.vdot(front, front).real - p) > _bar(2 * p - 3) * variances[0])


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
    basis = np.linalg.qr(fit.fronts.T)[0].T
    residuals = np.maximum(summary.sample_energies - summary.beam_powers(basis).sum(axis=0), 0)
    terms = summary.scaled_up(weighting.of_sample(summary) ** 2 * residuals) * dependence / (p - rank)
    sampling = summary.beam_powers(probes) @ terms / np.maximum(p * fit.powers, 1e-100) ** 2
    variances = _with_fitted_noise(fit, (sampling + smear**2).tolist())
    squares = 2 * (subspace.outside(fit.fronts.T) / variances).sum()
    return Wavefronts(fit, variances, squares > _bar(max(2 * rank * spare - subspace.directions.size, 1)))


def _with_fitted_noise(fit: WaveFit, variances: list[float]) -> list[float]:
    """Fitting each channel's noise costs a faint wavefront some of its precision."""
    (rank, p), noise = fit.fronts.shape, max(fit.noise, 1e-300)
    return [
        _ROUNDING + variance * (1 + 2 * rank / (p - rank) * noise / (noise + p * power))
        for variance, power in zip(variances, fit.powers.tolist(), strict=True)
    ]


@cache
def _bar(freedom: int) -> float:
    return float(chdtri(freedom, _BY_CHANCE))

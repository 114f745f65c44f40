"""What a window shows with its bursts rejected, and with them admitted: a source or none, and perhaps more.

Sources are counted under these two weightings, and not under the ω with the least MSE. That one may keep
only the moments when two strong arrivals cancel.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._estimators.solution import Weighting
from dsp._estimators.sweep import Sweep
from dsp._estimators.wavefronts import NOISE_IMBALANCE
from dsp._kernels.plane_wave import WaveFit, fit_wave

OVERRULING = 1.5  # Thresholds that a steady source needs to overrule bursts. Halved, speech loses to noise.
FAINTEST = 0.002  # Of the first source's power. A fainter one moves it by under 0.01 radians of phase.

_PLAINLY = 10.0  # Thresholds: enough to place a source to a tenth of a radian of phase.
_NEARLY = 0.4  # Of the most significance. Two sources in turn each keep half of what one alone would have.
_BEYOND_CHANCE = (
    5.0  # Times the squares that sampling leaves. Halved or doubled, 5 of 24 speech verdicts move.
)
_UNEQUAL_NOISE = 0.2  # Receivers' noise powers differ by about this share, which is no source.
_COMPARABLE = 0.1  # Of the first source's power. So much is worth a look, however loud the noise.


class InitialPeak(NamedTuple):
    """The strongest plane wave under one weighting, from which a count starts."""

    weighting: Weighting
    """With any diffuse noise still in it."""
    covariance: NDArray[np.complex128]
    """With that taken off, if `has_diffuse`."""
    has_diffuse: bool
    direction: NDArray[np.float64]
    significance: float
    is_detected: bool
    suggests_more: bool = False
    """There may be another source."""


class InitialPeaks(NamedTuple):
    first: InitialPeak
    """That of the weighting whose sources are reported first."""
    second: InitialPeak
    rejects_first: bool
    """Whether the first is the burst-rejecting one."""


def initial_peaks(sweep: Sweep, dependence: float, bursts: str) -> InitialPeaks:
    """Each weighting is the widest of its kind that is clear about its source, so that it hides no other."""
    bar, significances, widest = (
        sweep.threshold * dependence,
        sweep.significances,
        sweep.candidates.widest_rejecting,
    )
    steady, with_bursts = [
        max(significances[kind.start : kind.stop], default=0.0)
        for kind in sweep.candidates.trusted(dependence)
    ]
    # A false alarm among the steady snapshots must not displace real bursts.
    is_steady = steady > bar * (OVERRULING if with_bursts > max(bar, steady) else 1.0)

    k = _first_over(significances, range(widest, -1, -1), max(bar, _NEARLY * steady))
    rejecting = _peak(sweep, k, is_steady, dependence)
    clear = min(_PLAINLY * bar, _NEARLY * with_bursts)
    k = _first_over(significances, range(len(significances) - 1, widest, -1), max(bar, clear))
    admitting = _peak(sweep, k, with_bursts > bar, dependence)

    prefers_bursts = bursts == "signal" or (bursts == "auto" and not rejecting.is_detected)
    if prefers_bursts and admitting.is_detected:
        return InitialPeaks(admitting, rejecting, rejects_first=False)
    return InitialPeaks(rejecting, admitting, rejects_first=True)


def _first_over(significances: list[float], candidates: range, least: float) -> int:
    """Or the very first, if none is."""
    for k in candidates:
        if significances[k] > least:
            return k
    return candidates[0]


def _peak(sweep: Sweep, k: int, is_detected: bool, dependence: float) -> InitialPeak:
    peaks, covariance, p = sweep.peaks, sweep.covariances[k], sweep.manifold.sensors
    weighting = sweep.weighting(k, sweep.candidates.covariances[k])
    wave = fit_wave(covariance, peaks.steering[k : k + 1], NOISE_IMBALANCE) if is_detected and p > 2 else None
    return InitialPeak(
        weighting,
        covariance,
        sweep.has_diffuse_at(k),
        peaks.directions[k, ...],
        sweep.significances[k],
        is_detected,
        suggests_more=wave is not None and _adds_rank(wave, weighting.scatter * dependence, p),
    )


def _adds_rank(wave: WaveFit, scatter: float, p: int) -> bool:
    """Whether a second wavefront shows, beyond what sampling leaves."""
    power = wave.powers.item()
    chance = _BEYOND_CHANCE * scatter * (p - 2) / p * (wave.noise / (wave.noise + power)) ** 2
    return wave.other_waves > max(chance, faintest_second(p * power, wave.noise) ** 2)


def faintest_second(first: float, noise: float) -> float:
    """The least power that is worth taking for a second source, given the first one's and the noise's."""
    return max(min(_UNEQUAL_NOISE * noise, _COMPARABLE * first), FAINTEST * first)

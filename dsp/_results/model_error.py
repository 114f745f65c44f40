"""The array's own error, measured from how far the wavefronts are from plane.

Each sensor is taken to have a small complex gain error, independent of the others'. Some combinations of
those errors turn the estimate, and cannot be seen. The rest show as a misfit, and give their common variance
σ². An echo distorts a wavefront much as they do. The direction's half-width is then t·σ·(its sensitivity),
where t is Student's factor, since σ rests on only a few degrees of freedom.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, stdtrit

from dsp._estimators.dependence import capped
from dsp._estimators.solution import Arrival, Weighting
from dsp._estimators.subspace import Subspace, invert_curvatures
from dsp._kernels.plane_wave import WaveFit
from dsp._windows.summary import Summary

# How often a perfect array fails the test of its phases, and that of all its errors.
_PHASES_BY_CHANCE, _ALL_BY_CHANCE = 0.003, 0.02
_SURELY_INDEPENDENT = 250  # Snapshots. Dependence beyond that is taken for drift in the array's errors.
_ALIKE = 0.5  # Amplitude errors with this share of the phase errors' variance count half as evidence of them.
_TEMPERING = 0.62  # Real arrays err more in amplitude, so a ratio above 1 is raised to this power.
_MOST_UNLIKE = 1e6  # It only keeps the ratio finite when the phases are exact.
_ANY_FREEDOM = 0.1  # With several sources, a degree of freedom is shared between phases and amplitudes.
_VISIBLE = 0.3  # Of the best-seen combination of errors. Fainter ones show mostly noise.


class Misfit(NamedTuple):
    """Errors of one kind, as seen."""

    squares: float
    freedom: float


def noise_dependence(arrival: Arrival, summary: Summary) -> float:
    """The dependence that is surely the noise's."""
    return capped(summary, arrival.dependence.short_range, _SURELY_INDEPENDENT)


def of_one_wave(wave: WaveFit, arrival: Arrival, summary: Summary) -> float | None:
    """The 95% half-width, or None if the array has too few sensors to show its errors."""
    p = len(wave.phases)
    noise = (
        (arrival.beam_variance or arrival.variance or 0.0)
        * noise_dependence(arrival, summary)
        * wave.leverage
    )
    size = _error_size(Misfit(wave.phase_squares, p - 2), Misfit(wave.amplitude_squares, p - 1), noise)
    return size and size / math.sqrt(wave.leverage)


def of_several(
    subspace: Subspace, weighting: Weighting, arrival: Arrival, summary: Summary
) -> list[float | None]:
    """The half-width of every coordinate of every source.

    With gain errors g, the misfit Z = (I − P)·C·A⁺ᴴ is (I − P)·(diag(g)·A − D·diag(turns))·R, to first order.
    R is the sources' covariance, and the turns are what g does to their directions.
    """
    if arrival.variance is None:
        return [None] * subspace.directions.size
    complement, slopes, owners = subspace.complement, subspace.slope, subspace.owners
    p, powers = len(slopes), subspace.source_covariance(weighting.covariance)
    owned, waves = powers[owners], subspace.steering @ powers
    curvature = ((slopes.T.conj() @ slopes) * owned[:, owners].T).real
    influences, distortions = (slopes.conj() * waves[:, owners]).T, complement[:, None, :] * waves.T
    # Each sensor's phase error, then its amplitude's.
    turns = invert_curvatures(curvature)[0] @ np.concatenate([-influences.imag, influences.real], axis=1)
    effects = np.concatenate([1j * distortions, distortions], axis=2) - (slopes[:, None, :] * owned.T) @ turns

    # Each source's column is scaled by its sampling error, so that noise has unit variance throughout.
    terms = summary.scaled_up(weighting.of_sample(summary) ** 2 * subspace.residuals(summary))
    spread = subspace.amplitude_squares(summary) @ terms / (2 * subspace.spare_dimensions)
    scales = (spread + (1e-14 * abs(powers).max() ** 2 + 1e-300)) ** -0.5
    misfit = (complement @ weighting.covariance @ subspace.duals * scales).ravel()
    effects = (effects * scales[:, None]).reshape(len(misfit), -1)
    squares, kinds = np.linalg.eigh((effects.T.conj() @ effects).real)
    seen = squares > max(_VISIBLE**2 * squares[-1], (1e-6 * abs(waves * scales).max()) ** 2)
    squares, kinds = squares[seen], kinds[:, seen]
    if not (count := len(squares)):
        return [None] * len(owners)
    errors = kinds @ ((misfit.conj() @ effects).real @ kinds / squares)
    in_phase = (kinds[:p] ** 2).sum(axis=0).tolist()
    phases = Misfit(float(errors[:p] @ errors[:p]), sum(in_phase))
    amplitudes = Misfit(float(errors[p:] @ errors[p:]), max(count - phases.freedom, 0.0))
    noise = sum(1 / each for each in squares.tolist()) / count * noise_dependence(arrival, summary)
    size = _error_size(
        phases, amplitudes, noise, mixing=4 * sum(each * (1 - each) for each in in_phase) / count
    )
    return [size and size * math.hypot(*each) for each in turns.tolist()]


def _error_size(phases: Misfit, amplitudes: Misfit, noise: float, mixing: float = 0.0) -> float | None:
    """t·σ, given the variance that noise alone adds to each degree of freedom.

    Amplitude errors hardly turn a wave, but they add degrees of freedom where they are as large as the phase
    errors, as an echo's are. They count for less as they fall short, since an array may err in phase alone.
    Where a misfit mixes the two kinds, as far as `mixing` is 1, it cannot tell them apart and all count.
    """
    if phases.freedom < _ANY_FREEDOM:
        return None
    are_phases_level = phases.squares <= _by_chance(phases.freedom, _PHASES_BY_CHANCE) * noise
    bar = _by_chance(phases.freedom + amplitudes.freedom, _ALL_BY_CHANCE) * noise
    if are_phases_level and phases.squares + amplitudes.squares <= bar:
        return 0.0
    variance = max(phases.squares / phases.freedom, noise, 1e-300)
    ratio = (
        min(amplitudes.squares / max(amplitudes.freedom, _ANY_FREEDOM), _MOST_UNLIKE * variance) / variance
    )
    added = amplitudes.freedom * max(ratio**2 / (ratio**2 + _ALIKE**2), mixing)
    ratio = min(ratio, ratio**_TEMPERING)
    freedom = phases.freedom + added
    pooled = (phases.freedom + added * ratio) / freedom
    return float(stdtrit(max(freedom, 1.0), 0.975)) * math.sqrt(max(pooled * variance - noise, 0.0))


@lru_cache
def _by_chance(freedom: float, rate: float) -> float:
    """The sum of squares that noise of unit variance passes at this rate."""
    return float(chdtri(round(freedom, 1), rate))

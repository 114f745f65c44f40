"""MUSIC and Capon's beamformer, for comparison. None of them has an MSE.

MUSIC minimises ‖Eᴴa(θ)‖², where E spans the noise subspace of Σu·xxᴴ. The robust weights u are those
that Todros and Hero compare with in section 5.2. The count and the detection are the MT-GQMLE's.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import Manifold
from dsp._estimators.candidates import MIN_EFFECTIVE
from dsp._estimators.options import Options
from dsp._estimators.solution import Arrival, Solution, Weighting, paired
from dsp._estimators.subspace import Subspace
from dsp._estimators.sweep import Sweep
from dsp._windows.summary import FixedSums, Summary, energies, unpacked

_LOADING = 1e-12  # Of the trace, so that a noiseless covariance has an inverse.
_FISHER_SHARE_WIDTH = 3.44  # ω²/λ that keeps 60% of the Fisher information in Gaussian data.


def mt_music(sweep: Sweep, start: Solution, options: Options) -> Solution:
    """u = exp(−‖x‖²/ω²)"""
    summary = sweep.summary
    sums = summary.fixed or FixedSums.of(summary.sample, _music_width(summary))
    return _music(sweep.manifold, start, Weighting.exact(sums))


def sign_music(sweep: Sweep, start: Solution, options: Options) -> Solution:
    """u = 1/‖x‖²"""
    x = sweep.summary.sample.astype(np.complex128)
    return _music(sweep.manifold, start, _weighted(x, 1 / energies(x)))


def tyler_music(sweep: Sweep, start: Solution, options: Options) -> Solution:
    """u = 1/(xᴴS⁻¹x), where S is Tyler's scatter matrix."""
    x = sweep.summary.sample.astype(np.complex128)
    return _music(sweep.manifold, start, _weighted(x, _tyler_weights(x, energies(x))))


def plain_music(sweep: Sweep, start: Solution, options: Options) -> Solution:
    """u = 1"""
    return _music(sweep.manifold, start, _unweighted(sweep.summary))


def capon(sweep: Sweep, start: Solution, options: Options) -> Solution:
    """The least aᴴC⁻¹a, with u = 1."""
    weighting = _unweighted(sweep.summary)
    inverse = np.linalg.inv(
        weighting.covariance / weighting.covariance.trace() + _LOADING * np.eye(sweep.manifold.sensors)
    )
    directions = sweep.manifold.highest_peaks(-inverse / inverse.trace().real, len(start.arrivals))
    return _at(directions, sweep.manifold, start, weighting)


def _unweighted(summary: Summary) -> Weighting:
    return _weighted(summary.sample.astype(np.complex128), np.ones(len(summary.sample)))


def _weighted(x: NDArray[np.complex128], u: NDArray[np.float64]) -> Weighting:
    return Weighting(None, len(x), (x.T * u) @ x.conj(), float(((u * energies(x)) ** 2).sum()))


def _music(manifold: Manifold, start: Solution, weighting: Weighting) -> Solution:
    directions = music_directions(manifold, weighting.covariance, len(start.arrivals))
    return _at(directions, manifold, start, weighting)


def _at(
    directions: NDArray[np.float64], manifold: Manifold, start: Solution, weighting: Weighting
) -> Solution:
    order = np.argsort(-Subspace(manifold, directions).powers(weighting.covariance))
    found = paired([Arrival(each) for each in directions[order].ravel().tolist()], manifold.coordinates)
    return start._replace(arrivals=found, weighting=weighting, burst_direction=None, others=None)


def music_directions(
    manifold: Manifold, covariance: NDArray[np.complex128], count: int
) -> NDArray[np.float64]:
    """Up to `count` directions nearest to the signal subspace, which may be of the first sensors only."""
    size, noise = len(covariance), np.linalg.eigh(covariance)[1][:, :-count]
    nearness = np.zeros((manifold.sensors, manifold.sensors), np.complex128)
    nearness[:size, :size] = -noise @ noise.conj().T
    return manifold.highest_peaks(nearness, count)


def _music_width(summary: Summary) -> float:
    """Solve ω² = (c + 1)·λmax(C(ω)) by iteration, on the bins."""
    energy, square = summary.energies, 4 * summary.median_energy
    for _ in range(100):
        u = np.exp((energy[0] - energy) / square)
        total = summary.counts @ u
        if total**2 < MIN_EFFECTIVE * (summary.counts @ u**2):  # Spiky noise has no fixed point above 0.
            break
        largest = np.linalg.eigvalsh(unpacked((u @ summary.sums)[None] / total))[0, -1]
        previous, square = square, (_FISHER_SHARE_WIDTH + 1) * largest
        if abs(square / previous - 1) < 1e-4:
            break
    return math.sqrt(square)


def _tyler_weights(x: NDArray[np.complex128], energy: NDArray[np.float64]) -> NDArray[np.float64]:
    """1/(xᴴS⁻¹x) at Tyler's fixed point, S ∝ Σ xxᴴ/(xᴴS⁻¹x)."""
    u, conjugate, loading = 1 / energy, x.conj(), _LOADING * np.eye(x.shape[1])
    for _ in range(100):
        scatter = (x.T * u) @ conjugate
        whitener = np.linalg.inv(np.linalg.cholesky(scatter / scatter.trace().real + loading))
        previous, u = u, 1 / energies(x @ whitener.T)
        if np.ptp(np.log(u / previous)) < 1e-5:
            break
    return u

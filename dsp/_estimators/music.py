"""MUSIC on three robust covariances, for comparison. None of them has an MSE."""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import Manifold
from dsp._estimators.fit import Arrival, Fit, Weighting
from dsp._estimators.options import Options
from dsp._estimators.subspace import Subspace
from dsp._kernels.weighting import MIN_EFFECTIVE
from dsp._windows.summary import FixedSums, Summary, energies

_FISHER_SHARE_WIDTH = 3.44  # ω²/λ that keeps 60% of the Fisher information in Gaussian data.


def fit_music(summary: Summary, manifold: Manifold, start: Fit, options: Options) -> Fit:
    """The count and the detection are the MT-GQMLE's, from `start`."""
    x = summary.sample.astype(np.complex128)
    if options.method == "mt-music":
        weighting = Weighting.exact(summary.fixed or FixedSums.of(x, _music_width(summary)))
    else:
        energy = energies(x)
        u = 1 / energy if options.method == "sgn-music" else _tyler_weights(x, energy)
        weighting = Weighting(None, len(x), (x.T * u) @ x.conj(), float(((u * energy) ** 2).sum()))
    positions = music_positions(manifold, weighting.covariance, len(start.arrivals))
    order = np.argsort(-Subspace(manifold, positions).powers(weighting.covariance))
    found = [Arrival(position) for position in positions[order].tolist()]
    return dataclasses.replace(start, arrivals=found, weighting=weighting, burst_position=None)


def music_positions(
    manifold: Manifold, covariance: NDArray[np.complex128], count: int
) -> NDArray[np.float64]:
    """Up to `count` positions nearest to the signal subspace, which may be of the first sensors only."""
    size, noise = len(covariance), np.linalg.eigh(covariance)[1][:, :-count]
    nearness = np.zeros((manifold.sensors, manifold.sensors), np.complex128)
    nearness[:size, :size] = -noise @ noise.conj().T
    return manifold.highest_peaks(nearness, count)


def _music_width(summary: Summary) -> float:
    """Solve ω² = (c + 1)·λmax(C(ω)) by iteration, on the bins."""
    sensors, energy = summary.sample.shape[1], summary.energies
    square = 4 * energy[np.searchsorted(summary.counts.cumsum(), summary.snapshots / 2)]
    for _ in range(100):
        u = np.exp((energy[0] - energy) / square)
        total = summary.counts @ u
        if total**2 < MIN_EFFECTIVE * (summary.counts @ u**2):  # Spiky noise has no fixed point above 0.
            break
        packed = (u @ summary.sums).reshape(sensors, sensors) / total
        largest = np.linalg.eigvalsh((packed + packed.T + 1j * (packed - packed.T)) / 2)[-1]
        previous, square = square, (_FISHER_SHARE_WIDTH + 1) * largest
        if abs(square / previous - 1) < 1e-4:
            break
    return math.sqrt(square)


def _tyler_weights(x: NDArray[np.complex128], energy: NDArray[np.float64]) -> NDArray[np.float64]:
    """1/(xᴴS⁻¹x) at Tyler's fixed point, S ∝ Σ xxᴴ/(xᴴS⁻¹x)."""
    u, conjugate, loading = 1 / energy, x.conj(), 1e-12 * np.eye(x.shape[1])
    for _ in range(100):
        scatter = (x.T * u) @ conjugate
        whitener = np.linalg.inv(np.linalg.cholesky(scatter / scatter.trace().real + loading))
        previous, u = u, 1 / energies(x @ whitener.T)
        if np.ptp(np.log(u / previous)) < 1e-5:
            break
    return u

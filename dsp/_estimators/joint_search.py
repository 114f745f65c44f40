"""The directions of several sources: those that maximise tr(P·C), P projecting onto their steering vectors.

For one source this is the MT-GQMLE. It asks nothing of the sources' own covariance, so it
also holds for coherent arrivals.
"""

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import Manifold
from dsp._estimators.music import music_directions
from dsp._estimators.subspace import Subspace

_NEARLY_ALL = 0.01  # Of the weakest source's power. A fit that misses less has found every one.
_NOVELTY_FLOOR = 0.01  # Of a beam's norm. It keeps 0/0 away where a direction meets a known one.


def add_source(
    manifold: Manifold, covariance: NDArray[np.complex128], powers: NDArray[np.float64], known: Subspace
) -> Subspace | None:
    """The best fit with one source more than `known`, or None if it has no distinct place.

    `powers` are the covariance's eigenvalues, rising.
    """
    count, added = len(known.directions) + 1, _best_addition(manifold, covariance, known)
    best = refined(manifold, covariance, np.concatenate([known.directions, added[None]]))
    # No directions can leave less than the least eigenvalues, so a fit that nears those needs no other start.
    missed, weakest = best.left_over(covariance) - powers[:-count].sum(), powers[-count] - powers[-count - 1]
    if not missed < _NEARLY_ALL * weakest:
        by_music = music_directions(manifold, _decorrelated(manifold, covariance, count), count)
        if len(by_music) == count:
            best = refined(manifold, covariance, best.directions, by_music)
    return None if best.is_merged else best


def refined(manifold: Manifold, covariance: NDArray[np.complex128], *starts: NDArray[np.float64]) -> Subspace:
    return Subspace(manifold, manifold.refine(covariance, *starts))


def _best_addition(
    manifold: Manifold, covariance: NDArray[np.complex128], known: Subspace
) -> NDArray[np.float64]:
    novel = known.complement @ manifold.grid_steering
    power, size = (np.array([covariance.dot(novel), novel]) * novel.conj()).real.sum(axis=1)
    return np.atleast_1d(manifold.grid[(power / (size + _NOVELTY_FLOOR * manifold.sensors)).argmax()])


def _decorrelated(
    manifold: Manifold, covariance: NDArray[np.complex128], count: int
) -> NDArray[np.complex128]:
    """On a ULA, forward-backward smoothing over subarrays restores the rank that coherence takes away."""
    if not manifold.response.is_uniform_line:
        return covariance
    length = max(manifold.sensors - count // 2, count + 1)
    forward = covariance[:length, :length]
    for k in range(1, len(covariance) - length + 1):
        forward = forward + covariance[k : k + length, k : k + length]
    return forward + forward[::-1, ::-1].conj()

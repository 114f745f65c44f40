"""The directions of several sources: those that maximise tr(P·C), P projecting onto their steering vectors.

For one source this is the MT-GQMLE. It asks nothing of the sources' own covariance, so it
also holds for coherent arrivals.
"""

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.geometry import ULA
from dsp._arrays.manifold import Manifold
from dsp._estimators.music import music_directions
from dsp._estimators.subspace import Subspace, factor

_LONGEST_STEP = 0.5  # Radians of phase across the array, which keeps a step within its lobe.
_SETTLED = 1e-6  # Radians of phase.
_NOVELTY_FLOOR = 0.01  # Of a beam's norm. It keeps 0/0 away where a direction meets a known one.
_MERGED = 1e-3  # The least eigenvalue of AᴴA/p: any nearer, and two directions only fit a wave's slope.


def add_source(manifold: Manifold, covariance: NDArray[np.complex128], known: Subspace) -> Subspace | None:
    """The best fit with one source more than `known`, or None if it has no distinct place."""
    count = len(known.directions) + 1
    starts = [
        np.append(known.directions, _best_addition(manifold, covariance, known)),
        music_directions(manifold, _decorrelated(manifold, covariance, count), count),
    ]
    fits = [climb(manifold, covariance, start) for start in starts if len(start) == count]
    distinct = [fit for fit in fits if _is_distinct(fit)]
    return min(distinct, key=lambda fit: fit.left_over(covariance), default=None)


def climb(manifold: Manifold, covariance: NDArray[np.complex128], start: NDArray[np.float64]) -> Subspace:
    """Newton's method on all directions at once, halving any step that does not gain."""
    pseudo, here = factor(covariance), Subspace(manifold, start)
    left_over, rounding = here.left_over(covariance), 1e-13 * covariance.trace().real
    for _ in range(30):
        gradient, hessian = (terms.sum(axis=-1) for terms in here.derivatives(pseudo))
        values, vectors = np.linalg.eigh(hessian)
        step = vectors @ (gradient @ vectors / (abs(values) + rounding))
        length = abs(step).max() * manifold.phase_rate
        step *= _LONGEST_STEP / max(length, _LONGEST_STEP)
        for _ in range(8):
            there = Subspace(manifold, manifold.confine(here.directions + step))
            if (left_there := there.left_over(covariance)) <= left_over + rounding:
                break
            step /= 2
        else:
            break
        moved = abs(there.directions - here.directions).max() * manifold.phase_rate
        here, left_over = there, left_there
        if moved < _SETTLED or not _is_distinct(here):
            break
    return here


def _is_distinct(fit: Subspace) -> bool:
    return bool(np.linalg.svd(fit.steering, compute_uv=False)[-1] ** 2 > _MERGED * len(fit.steering))


def _best_addition(manifold: Manifold, covariance: NDArray[np.complex128], known: Subspace) -> float:
    novel = known.complement @ manifold.grid_steering
    power = (novel.conj() * (covariance @ novel)).real.sum(axis=0)
    return float(
        manifold.grid[np.argmax(power / ((abs(novel) ** 2).sum(axis=0) + _NOVELTY_FLOOR * manifold.sensors))]
    )


def _decorrelated(
    manifold: Manifold, covariance: NDArray[np.complex128], count: int
) -> NDArray[np.complex128]:
    """On a ULA, forward-backward smoothing over subarrays restores the rank that coherence takes away."""
    if not isinstance(manifold.array, ULA):
        return covariance
    length = max(manifold.sensors - count // 2, count + 1)
    forward = np.sum(
        [covariance[k : k + length, k : k + length] for k in range(len(covariance) - length + 1)], 0
    )
    return forward + forward[::-1, ::-1].conj()

"""Noise from all round, beside any number of sources. `dsp/_kernels/background.py` has the model."""

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import Manifold
from dsp._estimators.solution import Arrival, Solution
from dsp._estimators.subspace import Subspace
from dsp._kernels.background import MOST_OF_IT, SIGNIFICANT, fit_levels
from dsp._windows.summary import Summary

_MOST_CONFUSION = 0.99  # Of a turn's effect. It keeps the variance finite where the two cannot be told apart.


def residual_scatters(
    summary: Summary, subspace: Subspace, weights: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Σ(u·q)², where q is a snapshot's energy outside the subspace, for each row of weights by bin."""
    squares = subspace.residuals(summary.sample) ** 2 * summary.multiplicities()
    return weights**2 @ np.bincount(summary.places[summary.codes], squares, weights.shape[1])


def without_background(
    manifold: Manifold,
    subspace: Subspace,
    covariances: NDArray[np.complex128],
    scatters: NDArray[np.float64],
    guess: NDArray[np.complex128],
    least_share: float = MOST_OF_IT,
) -> NDArray[np.complex128]:
    """It is fitted beside the sources' wavefronts in `guess`, so that their flaws are not taken for it.

    It stays in unless it explains `least_share` of what the sources leave.
    """
    beside = _beside(guess @ subspace.steering, np.concatenate([manifold.backgrounds, covariances]))
    own, rest = beside[:, :2], beside[:, 2:]
    (jj, js), (_, ss) = (own.conj().T @ own).real
    products = (rest.T @ own.conj()).real.tolist()
    spare = subspace.spare_dimensions
    noises = (np.einsum("kij,ji->k", covariances, subspace.complement).real / spare).tolist()
    levels = np.array(
        [fit_levels(jj, js, ss, cj, cs, most) for (cj, cs), most in zip(products, noises, strict=True)]
    )
    sampling = scatters / (spare * (spare + 1))
    snrs = np.einsum("kii->k", covariances).real / manifold.sensors / (np.abs(noises) + 1e-300) - 1
    left = (abs(rest) ** 2).sum(axis=0) - len(rest) * sampling
    levels[levels[:, 2] <= np.maximum(SIGNIFICANT * sampling, least_share * np.minimum(snrs, 1) * left)] = 0
    return covariances - (levels[:, :2] @ manifold.backgrounds.reshape(2, -1)).reshape(covariances.shape)


def allow_for_background(solution: Solution, manifold: Manifold) -> None:
    """Raise each variance by as much as the background's level could pass for a turn of that source.

    It matters on a line, where noise from all round the horizon looks much like a wave from near an end.
    """
    subspace = Subspace(manifold, solution.directions)
    halves = subspace.slope.T[:, :, None] * subspace.steering.T.conj()[subspace.owners, None, :]
    turns = _beside(subspace.steering, halves + halves.conj().transpose(0, 2, 1))
    shapes = _beside(subspace.steering, manifold.backgrounds)
    confused = shapes @ np.linalg.lstsq(shapes, turns, rcond=1e-3)[0]
    shares = (abs(confused) ** 2).sum(axis=0) / ((abs(turns) ** 2).sum(axis=0) + 1e-300)
    # A strong source's own wavefront pins its direction, whatever the background's level.
    covariance = solution.weighting.covariance
    noise = subspace.left_over(covariance) / subspace.spare_dimensions
    weakness = noise / (noise + np.maximum(subspace.powers(covariance), 0) + 1e-300)[subspace.owners]
    shares = np.minimum(shares, _MOST_CONFUSION)
    factors = iter((1 + weakness * shares / (1 - shares)).tolist())

    def raised(arrival: Arrival) -> Arrival:
        factor, elevation = next(factors), arrival.elevation
        return arrival._replace(confusion=factor, elevation=elevation and raised(elevation))

    solution.arrivals = list(map(raised, solution.arrivals))


def _off_diagonal(matrices: NDArray[np.inexact]) -> NDArray[np.complex128]:
    return matrices[:, ~np.eye(matrices.shape[1], dtype=bool)].astype(np.complex128)


def _beside(fronts: NDArray[np.complex128], matrices: NDArray[np.inexact]) -> NDArray[np.complex128]:
    """A column for each matrix: its entries off the diagonal, less what waves with these fronts explain."""
    fronts = np.linalg.qr(fronts)[0].T
    theirs = (fronts[:, None, :, None] * fronts.conj()[None, :, None, :]).reshape(-1, *matrices.shape[1:])
    theirs, columns = _off_diagonal(theirs).T, _off_diagonal(matrices).T
    return columns - theirs @ np.linalg.lstsq(theirs, columns, rcond=1e-9)[0]

"""The joint MT-GQMLE of a known number of sources, with the width that gives the least summed MSE.

The directions maximise tr(P·C), where P projects onto their steering vectors and C = Σu·xxᴴ. This extends
Todros and Hero's section 5.2, and the MSE is their sandwich F⁻¹·G·F⁻¹ of section 4.2.
"""

import numpy as np
from numpy.typing import NDArray

from dsp._estimators.background import residual_scatters, without_background
from dsp._estimators.counting import Count
from dsp._estimators.joint_search import climb
from dsp._estimators.solution import OmegaCurve, Solution
from dsp._estimators.subspace import Subspace, arrivals
from dsp._estimators.sweep import Sweep
from dsp._kernels.selection import Rules, Trials, choose

_REACH = 0.3  # Radians of phase that one Newton step from the counted directions is trusted for.


def fit_jointly(sweep: Sweep, count: Count, drop_bursts: bool, keep_bursts: bool, fixed: bool) -> Solution:
    """With `fixed`, the weights stay those that the sources were counted under."""
    manifold, candidates, subspace = sweep.manifold, sweep.candidates, count.subspace
    covariances = candidates.covariances
    if count.has_background:
        scatters = residual_scatters(sweep.summary, subspace, candidates.weights)
        covariances = without_background(
            manifold, subspace, covariances, scatters, count.weighting.covariance
        )
    trials = _trials(sweep, subspace, covariances)
    rules = Rules(manifold.threshold, manifold.period, keep_bursts, drop_bursts)
    best, widest, _, ranks = choose(trials, rules, count.dependence)
    weighting = for_powers = count.weighting
    if not fixed and np.isfinite(ranks[best]):
        weighting, for_powers = (sweep.weighting(k, covariances[k]) for k in (best, widest))
    subspace = climb(manifold, weighting.covariance, subspace.directions)
    order = np.argsort(-subspace.powers(for_powers.covariance))
    found = arrivals(sweep.summary, subspace, weighting)
    azimuths = order * manifold.coordinates
    curve = OmegaCurve(
        candidates.omegas,
        trials.directions[:, azimuths],
        trials.variances[:, azimuths],
        trials.effective,
        ranks,
    )
    return Solution(
        [found[k] for k in order],
        count.detected,
        weighting,
        for_powers,
        curve,
        has_background=count.has_background,
    )


def _trials(sweep: Sweep, counted: Subspace, covariances: NDArray[np.complex128]) -> Trials:
    """Each candidate's directions, one Newton step from the counted ones, and their variances."""
    summary, weights, size = sweep.summary, sweep.candidates.weights, counted.directions.size
    bins, counts = summary.places[summary.codes].astype(np.intp), summary.multiplicities()

    def weighted_sums(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
        return weights**2 @ np.bincount(bins, first * second * counts, weights.shape[1])

    alpha, beta = counted.gradients(summary.sample), counted.curvature_terms(summary.sample)
    spreads = np.empty((len(weights), size, size))  # G
    for i, j in zip(*np.triu_indices(size), strict=True):
        spreads[:, i, j] = spreads[:, j, i] = weighted_sums(alpha[i], alpha[j])
    gradients, curvatures = counted.totals(covariances)
    eigenvalues = np.linalg.eigvalsh(curvatures)
    usable = eigenvalues[:, 0] > 1e-14 * abs(eigenvalues[:, -1])
    curvatures[~usable] = np.eye(size)
    inverses = np.linalg.inv(curvatures)
    steps = (inverses @ gradients[..., None])[..., 0]
    usable &= abs(steps).max(axis=1) * sweep.manifold.phase_rate < _REACH
    variances = np.einsum("kij,kjl,kil->ki", inverses, spreads, inverses)
    squares = np.column_stack([weighted_sums(each, each) for each in beta])
    errors = np.sqrt(np.maximum(squares / np.einsum("kii->ki", curvatures) ** 2 - 1 / summary.snapshots, 0))
    steps[~usable], variances[~usable], errors[~usable] = 0.0, np.inf, np.inf
    directions = counted.directions.ravel() + steps
    return Trials(
        directions, np.ascontiguousarray(variances), errors, sweep.evidences, sweep.candidates.effective
    )

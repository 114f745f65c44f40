"""The joint MT-GQMLE of a known number of sources, with the width that gives the least summed MSE.

The directions maximise tr(P·C), where P projects onto their steering vectors and C = Σu·xxᴴ. This extends
Todros and Hero's section 5.2, and the MSE is their sandwich F⁻¹·G·F⁻¹ of section 4.2.
"""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import SAME_SOURCE
from dsp._estimators import diffuse
from dsp._estimators.counting import Count
from dsp._estimators.joint_search import refined
from dsp._estimators.omega import Trials, choose_omega
from dsp._estimators.solution import Solution
from dsp._estimators.subspace import Subspace, arrivals, invert_curvatures
from dsp._estimators.sweep import Sweep


def fit_jointly(sweep: Sweep, count: Count, bursts: str, keep_weights: bool) -> Solution:
    """With `keep_weights`, the weights stay those that the sources were counted under."""
    manifold, candidates, subspace = sweep.manifold, sweep.candidates, count.subspace
    covariances, shapes = candidates.covariances, manifold.diffuse_shapes
    if count.has_diffuse:
        scatters = candidates.weights**2 @ sweep.summary.by_bin(subspace.residuals(sweep.summary) ** 2)
        levels = diffuse.levels_beside(subspace, shapes, covariances, scatters, count.weighting.covariance)
        covariances = diffuse.without(levels, shapes, covariances)
    best, widest, _, curve = choose_omega(
        sweep, _trials(sweep, subspace, covariances), count.dependence, bursts
    )
    weighting = for_powers = count.weighting
    if not keep_weights and best in curve.eligible:
        weighting, for_powers = (sweep.weighting(k, covariances[k]) for k in (best, widest))

    subspace = refined(manifold, weighting.covariance, subspace.directions)
    found, order = (
        arrivals(sweep.summary, subspace, weighting),
        (-subspace.powers(for_powers.covariance)).argsort(),
    )
    azimuths = order * manifold.coordinates
    curve = curve._replace(directions=curve.directions[:, azimuths], variances=curve.variances[:, azimuths])
    strongest_first = [found[k] for k in order]
    return Solution(
        strongest_first,
        count.detected,
        weighting,
        for_powers,
        curve,
        has_diffuse=count.has_diffuse,
        rank=count.rank,
    )


def _trials(sweep: Sweep, counted: Subspace, covariances: NDArray[np.complex128]) -> Trials:
    """Each candidate's fit, one Newton step from the counted directions. A long step is not trusted."""
    summary, start, squares = sweep.summary, counted.directions.ravel(), sweep.candidates.weights**2
    alpha, (_, gradients, curvatures) = counted.gradients(summary), counted.expansion(covariances)
    spreads = np.empty_like(curvatures)  # G
    for i, j in itertools.combinations_with_replacement(range(len(start)), 2):
        spreads[:, i, j] = spreads[:, j, i] = squares @ summary.by_bin(alpha[i] * alpha[j])
    scatters = squares @ np.transpose([summary.by_bin(each**2) for each in counted.curvature_terms(summary)])

    inverses, least = invert_curvatures(curvatures)
    steps = np.einsum("kij,kj->ki", inverses, gradients)
    is_trusted = ((least > 0) & (abs(steps).max(axis=1) * sweep.manifold.phase_rate < SAME_SOURCE))[:, None]
    variances = np.einsum("kij,kjn,kin->ki", inverses, spreads, inverses)
    relative = scatters / np.where(is_trusted, curvatures.diagonal(0, 1, 2), 1.0) ** 2
    errors = np.sqrt(np.maximum(relative - 1 / summary.snapshots, 0.0))
    return Trials(
        start + steps * is_trusted,
        np.where(is_trusted, variances, math.inf),
        np.where(is_trusted, errors, math.inf),
    )

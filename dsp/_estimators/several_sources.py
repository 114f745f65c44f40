"""Counting sources, and their joint MT-GQMLE with the width that gives the least summed MSE.

The directions maximise tr(P·C), where P projects onto their steering vectors and C = Σu·xxᴴ. This extends
Todros and Hero's section 5.2, and the MSE is their sandwich of section 4.2.
"""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from dsp._estimators.joint_search import add_source, climb
from dsp._estimators.one_source import Sweep
from dsp._estimators.options import MAX_SOURCES, Options
from dsp._estimators.solution import OmegaCurve, Solution, Weighting
from dsp._estimators.subspace import Subspace, arrivals, factor, sandwich
from dsp._kernels.selection import Rules, Trials, choose, dependence
from dsp._kernels.weighting import evidence

_MODEL_ERROR_SHARE = 0.05  # Of the signal power. Channel errors of ±1 dB and ±5° misplace at most 2%.
_NOISE_IMBALANCE = 1.3  # Such channels' noise powers differ by this much from their mean.
_ROUNDING = 1e-5  # Of the power: ten times the error of float32 sums.
_REACH = 0.3  # Radians of phase that one Newton step from the pilot's directions is trusted for.


def fit_several(sweep: Sweep, single: Solution, options: Options) -> Solution:
    """Add sources to a detected one for as long as the data bears them out."""
    fixed = options._fixed_omega is not None
    pilot = single.weighting if fixed else single.for_powers
    subspace = _count(sweep, pilot, single.arrivals[0].direction, options)
    if len(subspace.directions) == 1:
        return single
    subspace = Subspace(sweep.manifold, subspace.directions[np.argsort(-subspace.powers(pilot.covariance))])
    chosen, curve = _choose_width(sweep, subspace, single, options)
    weighting = pilot if fixed or chosen is None else sweep.weighting(chosen)
    subspace = climb(sweep.manifold, weighting.covariance, subspace.directions)
    found = arrivals(sweep.summary, subspace, weighting)
    return dataclasses.replace(single, arrivals=found, weighting=weighting, curve=curve)


def _count(sweep: Sweep, pilot: Weighting, direction: float, options: Options) -> Subspace:
    manifold = sweep.manifold
    most = min(MAX_SOURCES, manifold.sensors - 1) if options.sources == "auto" else options.sources
    known, weights = Subspace(manifold, np.array([direction])), pilot.of_sample(sweep.summary)
    while len(known.directions) < most:
        more = add_source(manifold, pilot.covariance, known)
        if more is None or _evidence(sweep, pilot.covariance, weights, known, more) <= manifold.threshold:
            break
        if options.sources == "auto" and _could_be_model_error(pilot.covariance, known, more):
            break
        known = more
    return known


def _gain(covariance: NDArray[np.complex128], known: Subspace, more: Subspace) -> float:
    """The power that the new source explains, less what any one direction would take from noise."""
    left_over = known.left_over(covariance)
    return left_over - more.left_over(covariance) - left_over / known.spare_dimensions


def _evidence(
    sweep: Sweep,
    covariance: NDArray[np.complex128],
    weights: NDArray[np.float64],
    known: Subspace,
    more: Subspace,
) -> float:
    """The test for a first source, made in the dimensions that the known ones leave."""
    summary, gain = sweep.summary, _gain(covariance, known, more)
    if gain < _ROUNDING * covariance.trace().real:
        return 0.0
    before, after = (weights * fit.residuals(summary.sample) for fit in (known, more))
    counts = summary.multiplicities()
    found = evidence(gain, float(before**2 @ counts), float(before**3 @ counts), known.spare_dimensions)
    terms = (before - after - before / known.spare_dimensions)[: summary.ordered]
    return found / dependence(terms - terms.mean()).short_range


def _could_be_model_error(covariance: NDArray[np.complex128], known: Subspace, more: Subspace) -> bool:
    """Channel errors bend a wave, which then looks like a weak coherent arrival. They add no rank."""
    noise = more.left_over(covariance) / more.spare_dimensions
    signal = covariance.trace().real - len(covariance) * noise
    basis = np.linalg.qr(more.steering)[0]
    adds_rank = np.linalg.eigvalsh(basis.conj().T @ covariance @ basis)[0] > _NOISE_IMBALANCE * noise
    return not adds_rank and _gain(covariance, known, more) < _MODEL_ERROR_SHARE * signal


def _choose_width(
    sweep: Sweep, pilot: Subspace, single: Solution, options: Options
) -> tuple[int | None, OmegaCurve]:
    """Each candidate's directions and variances, from one Newton step away from the pilot's."""
    summary, manifold = sweep.summary, sweep.manifold
    candidates, count = len(sweep.candidates.omegas), len(pilot.directions)
    pseudo = np.concatenate([factor(covariance) for covariance in sweep.candidates.covariances])
    gradients, hessians = (
        np.moveaxis(terms.reshape(*terms.shape[:-1], candidates, -1).sum(axis=-1), -1, 0)
        for terms in pilot.derivatives(pseudo)
    )
    alpha, beta = pilot.derivatives(summary.sample)
    bins, counts = summary.places[summary.codes], summary.multiplicities()
    directions = np.tile(pilot.directions, (candidates, 1))
    variances, errors = np.full((2, candidates, count), np.inf)
    for k in np.flatnonzero(np.linalg.eigvalsh(hessians)[:, -1] < 0):
        step = -np.linalg.solve(hessians[k], gradients[k])
        if abs(step).max() * manifold.phase_rate < _REACH:
            u = sweep.candidates.weights[k, bins]
            directions[k] += step
            scores = u * (alpha + np.tensordot(step, beta, 1))
            _, variances[k], errors[k] = sandwich(scores, u * beta.diagonal().T, -hessians[k], counts)
    effective = sweep.candidates.effective
    drop_bursts = options.bursts == "interference" or single.burst_direction is not None
    chosen, _, _, ranks = choose(
        Trials(directions, variances, errors, sweep.scored.evidences, effective),
        Rules(manifold.threshold, manifold.period, options.bursts == "signal", drop_bursts),
        single.arrivals[0].capped_dependence(summary),
    )
    curve = OmegaCurve(sweep.candidates.omegas, directions, variances, effective, ranks)
    return chosen if np.isfinite(ranks[chosen]) else None, curve

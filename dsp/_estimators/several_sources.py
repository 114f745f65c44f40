"""Counting sources, and their joint MT-GQMLE with the width that gives the least summed MSE."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from dsp._estimators.fit import Curve, Fit, Weighting
from dsp._estimators.joint_search import add_source, climb
from dsp._estimators.one_source import Scan
from dsp._estimators.options import MAX_SOURCES, Options
from dsp._estimators.subspace import Subspace, arrivals, factor, sandwich
from dsp._kernels.selection import choose, dependence
from dsp._kernels.weighting import evidence, evidence_scale

_MODEL_ERROR_SHARE = 0.05  # Of the signal power. Channel errors of ±1 dB and ±5° misplace at most 2%.
_NOISE_IMBALANCE = 1.3  # Such channels' noise powers differ by this much from their mean.
_REACH = 0.3  # Radians of phase that one Newton step from the pilot's positions is trusted for.


def fit_several(scan: Scan, single: Fit, options: Options) -> Fit:
    """Add sources to a detected one for as long as the data bears them out."""
    fixed = options._fixed_omega is not None
    pilot = single.weighting if fixed else single.mild
    subspace = _count(scan, pilot, single.arrivals[0].position, options)
    if len(subspace.positions) == 1:
        return single
    subspace = Subspace(scan.manifold, subspace.positions[np.argsort(-subspace.powers(pilot.covariance))])
    chosen, curve = _choose_width(scan, subspace, single, options)
    weighting = pilot if fixed or chosen is None else scan.weighting(chosen)
    subspace = climb(scan.manifold, weighting.covariance, subspace.positions)
    found = arrivals(scan.summary, subspace, weighting)
    return dataclasses.replace(single, arrivals=found, weighting=weighting, curve=curve)


def _count(scan: Scan, pilot: Weighting, position: float, options: Options) -> Subspace:
    manifold = scan.manifold
    most = min(MAX_SOURCES, manifold.sensors - 1) if options.sources == "auto" else options.sources
    known, weights = Subspace(manifold, np.array([position])), pilot.of_sample(scan.summary)
    while len(known.positions) < most:
        more = add_source(manifold, pilot.covariance, known)
        if more is None or _evidence(scan, pilot.covariance, weights, known, more) <= manifold.threshold:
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
    scan: Scan,
    covariance: NDArray[np.complex128],
    weights: NDArray[np.float64],
    known: Subspace,
    more: Subspace,
) -> float:
    """The test for a first source, made in the dimensions that the known ones leave."""
    summary, gain = scan.summary, _gain(covariance, known, more)
    if gain < 1e-5 * covariance.trace().real:  # The rounding of float32 sums.
        return 0.0
    before, after = (weights * fit.residuals(summary.sample) for fit in (known, more))
    counts = summary.multiplicities()
    scale = evidence_scale(float(before**2 @ counts), float(before**3 @ counts), known.spare_dimensions)
    terms = (before - after - before / known.spare_dimensions)[: summary.ordered]
    return evidence(gain, *scale) / dependence(terms - terms.mean())[1]


def _could_be_model_error(covariance: NDArray[np.complex128], known: Subspace, more: Subspace) -> bool:
    """Channel errors bend a wave, which then looks like a weak coherent arrival. They add no rank."""
    noise = more.left_over(covariance) / more.spare_dimensions
    signal = covariance.trace().real - len(covariance) * noise
    basis = np.linalg.qr(more.steering)[0]
    adds_rank = np.linalg.eigvalsh(basis.conj().T @ covariance @ basis)[0] > _NOISE_IMBALANCE * noise
    return not adds_rank and _gain(covariance, known, more) < _MODEL_ERROR_SHARE * signal


def _choose_width(scan: Scan, pilot: Subspace, single: Fit, options: Options) -> tuple[int | None, Curve]:
    """Each candidate's positions and variances, from one Newton step away from the pilot's."""
    summary, manifold = scan.summary, scan.manifold
    candidates, count = len(scan.omegas), len(pilot.positions)
    pseudo = np.concatenate([factor(covariance) for covariance in scan.covariances])
    gradients, hessians = (
        np.moveaxis(terms.reshape(*terms.shape[:-1], candidates, -1).sum(axis=-1), -1, 0)
        for terms in pilot.derivatives(pseudo)
    )
    alpha, beta = pilot.derivatives(summary.sample)
    bins, counts = summary.places[summary.codes], summary.multiplicities()
    positions = np.tile(pilot.positions, (candidates, 1))
    variances, errors = np.full((2, candidates, count), np.inf)
    for k in np.flatnonzero(np.linalg.eigvalsh(hessians)[:, -1] < 0):
        step = -np.linalg.solve(hessians[k], gradients[k])
        if abs(step).max() * manifold.phase_rate < _REACH:
            u = scan.weights[k, bins]
            positions[k] += step
            scores = u * (alpha + np.tensordot(step, beta, 1))
            _, variances[k], errors[k] = sandwich(scores, u * beta.diagonal().T, -hessians[k], counts)
    chosen, _, _, ranks = choose(
        positions,
        variances,
        errors,
        scan.strengths,
        scan.effective,
        single.arrivals[0].capped_dependence(summary),
        manifold.threshold,
        manifold.period,
        options.bursts == "signal",
        options.bursts == "interference" or single.burst_position is not None,
    )
    curve = Curve(scan.omegas, positions, variances, scan.effective, ranks)
    return chosen if np.isfinite(ranks[chosen]) else None, curve
